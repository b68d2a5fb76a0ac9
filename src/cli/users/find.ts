import { messageOf } from '../../../connectors/failure.ts';
import { storedConnectors } from '../../catalog/stored-entries.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';
import { Directory } from '../../directory/directory.ts';
import { identityOf, loginKey } from '../../accounts/accounts.ts';
import { listedUser, Roster, type ListedPerson, type RosterEntry } from '../../directory/roster.ts';
import { keyOf } from '../../directory/tables.ts';
import type { Config } from '../../service/config/schema.ts';
import type { Store } from '../../store/store.ts';
import { DexStore } from '../../takeover/dex-store/dex-store.ts';
import { peopleAtDex } from '../../takeover/people.ts';
import { commandLog } from '../../telemetry/logger.ts';
import { onlyOne, personName } from '../store-access.ts';
import { printErrorLines } from '../terminal.ts';
import { choose, connectorsOf } from '../policy/targets.ts';

export function nameOf({ connector, userId, scimUserName, email }: RosterEntry): string {
  return personName(connector, userId ?? scimUserName ?? email ?? '');
}

export async function findUser(
  config: Config,
  store: Store,
  text: string,
  connectorId: string | undefined,
): Promise<ListedPerson> {
  const directory = new Directory(store, Date.now);
  const madeOverGrpc = (await storedConnectors(store).list()).map(({ key }) => key);
  const connectorIds = new Set([...connectorsOf(config).map(({ id }) => id), ...madeOverGrpc]);
  const found = await new Roster(directory).lookUp(text, connectorId, [...connectorIds]);
  // Someone whom an id names, or who is awaited by this address, is not looked for at Dex.
  if (found.every(({ kind, entry }) => kind === 'user' && text !== entry.userId && text !== entry.sub)) {
    const atDex = await onlyAtDex(config, store, directory, text).catch((error: unknown) => {
      if (found.length === 0) throw error;
      printErrorLines([`warning: people whom only Dex knows are left out: ${messageOf(error)}`]);
      return [];
    });
    found.push(...atDex.filter(({ entry }) => (connectorId ?? entry.connector) === entry.connector));
  }
  // A connector that has left the config may still have users.
  if (found.length === 0 && connectorId !== undefined)
    choose(
      'connector',
      [...connectorIds].map((id) => ({ id })),
      connectorId,
    );
  const mayBeLocal = found.length === 0 && (connectorId ?? LOCAL_CONNECTOR) === LOCAL_CONNECTOR;
  return onlyOne(mayBeLocal ? localAccounts(config, directory, text) : found, text, ({ entry }) =>
    nameOf(entry),
  );
}

/** Those who hold a refresh token of Dex's have no record until they use it. */
async function onlyAtDex(
  config: Config,
  store: Store,
  directory: Directory,
  text: string,
): Promise<ListedPerson[]> {
  const dex = new DexStore(config.storage, { log: commandLog(config.logger), env: process.env });
  const listed: ListedPerson[] = [];
  for (const { connectorId, identity } of await peopleAtDex(store, dex, text).finally(() => dex.close())) {
    if (await directory.tables.users.get(keyOf(connectorId, identity.userId))) continue;
    listed.push(listedUser({ ...directory.blank(connectorId, identity.userId), identity }));
  }
  return listed;
}

/** An account of `staticPasswords` has no record until its first complete login. */
function localAccounts(config: Config, directory: Directory, text: string): ListedPerson[] {
  return config.staticPasswords
    .map(identityOf)
    .filter(({ userId, email = '' }) => userId === text || loginKey(email) === loginKey(text))
    .map((identity) => listedUser({ ...directory.blank(LOCAL_CONNECTOR, identity.userId), identity }));
}
