import { storedConnectors } from '../../catalog/stored-entries.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';
import { Directory } from '../../directory/directory.ts';
import { identityOf, loginKey } from '../../accounts/accounts.ts';
import { listedUser, Roster, type ListedPerson, type RosterEntry } from '../../directory/roster.ts';
import type { Config } from '../../service/config/schema.ts';
import type { Store } from '../../store/store.ts';
import { onlyOne, personName } from '../store-access.ts';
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

/** An account of `staticPasswords` has no record until its first complete login. */
function localAccounts(config: Config, directory: Directory, text: string): ListedPerson[] {
  return config.staticPasswords
    .map(identityOf)
    .filter(({ userId, email = '' }) => userId === text || loginKey(email) === loginKey(text))
    .map((identity) => listedUser({ ...directory.blank(LOCAL_CONNECTOR, identity.userId), identity }));
}
