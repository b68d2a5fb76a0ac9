import type { Identity } from '../../connectors/connector.ts';
import { encodeSubject } from '../directory/subject.ts';
import { foldCase } from '../directory/tables.ts';
import type { Store } from '../store/store.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import { identityOf } from './upstream-state.ts';
import { dexLoginsOf } from './waiting-logins.ts';

/** The holders of Dex's refresh tokens who have this id, `sub` or email. Reads every token. */
export async function peopleAtDex(
  store: Store,
  dex: DexStore,
  text: string,
): Promise<{ connectorId: string; identity: Identity }[]> {
  const people = new Map<string, { connectorId: string; identity: Identity }>();
  for await (const login of (await dexLoginsOf(store, dex))?.all() ?? []) {
    if ('damaged' in login || login.userId === '') continue;
    const sub = encodeSubject(login);
    if (text === sub || text === login.userId || foldCase(text) === foldCase(login.claims.email)) {
      people.set(sub, { connectorId: login.connectorId, identity: identityOf(login) });
    }
  }
  return [...people.values()];
}
