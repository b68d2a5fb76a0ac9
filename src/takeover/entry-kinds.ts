import { type Accounts, loginKey } from '../accounts/accounts.ts';
import type { LocalAccount } from '../accounts/config.ts';
import { storedAccountOf } from '../accounts/stored-account.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import { clientOf, connectorOf, storedClients, storedConnectors } from '../catalog/stored-entries.ts';
import type { StoredClient, StoredConnector } from '../catalog/stored-entries.ts';
import type { Store } from '../store/store.ts';
import type { Table } from '../store/table.ts';
import type { DexRecord } from './dex-store/records.ts';
import type { InFile } from './in-file.ts';

export interface Rows {
  client: StoredClient;
  password: LocalAccount;
  connector: StoredConnector;
}

export type Kind = keyof Rows;

/** How one kind of entry is kept here. A name is an id, or an email as a login. */
export interface EntryKind<Of extends Kind> {
  nameOf(text: string): string;
  /** Throws if the record fails the checks of our own entries. */
  rowOf(record: DexRecord<Of>): Rows[Of];
  stored(): AsyncIterable<[name: string, row: Rows[Of]]>;
  put(row: Rows[Of]): Promise<unknown>;
  remove(name: string): Promise<unknown>;
}

function clientRow(client: DexRecord<'client'>, { authenticators }: InFile): StoredClient {
  const { id, secret, name, trustedPeers, allowedConnectors } = client;
  const { mfaChain, postLogoutRedirectURIs, ssoSharedWith } = client;
  const missing = mfaChain?.find((authenticator) => !authenticators.has(authenticator));
  if (missing !== undefined)
    throw new Error(`its mfaChain names "${missing}", which mfa.authenticators lacks`);
  const row = {
    id,
    secret,
    name,
    public: client.public,
    redirectUris: client.redirectURIs,
    logoUrl: client.logoURL,
    trustedPeers,
    allowedConnectors,
    otherKeys: {
      ...(mfaChain && { mfaChain }),
      ...(postLogoutRedirectURIs && { postLogoutRedirectURIs }),
      ...(ssoSharedWith && { ssoSharedWith }),
      ...(client.backchannelLogoutURI && { backchannelLogoutURI: client.backchannelLogoutURI }),
      ...(client.refreshTokenLifetime && { refreshTokenLifetime: client.refreshTokenLifetime }),
    },
  };
  clientOf(row);
  return row;
}

function connectorRow({ id, type, name, config, grantTypes }: DexRecord<'connector'>): StoredConnector {
  if (id === LOCAL_CONNECTOR) throw new Error('this id is kept for local accounts; set enablePasswordDB');
  const row = { id, type, name: name || id, config: config || '{}', grantTypes };
  connectorOf(row);
  return row;
}

function byId<Of extends 'client' | 'connector'>(table: Table<Rows[Of]>): Omit<EntryKind<Of>, 'rowOf'> {
  return {
    nameOf: (id) => id,
    async *stored() {
      for await (const { key, value } of table.scan()) yield [key, value];
    },
    put: (row) => table.put(row.id, row),
    remove: (id) => table.take(id),
  };
}

export function entryKinds(
  store: Store,
  accounts: Accounts,
  inFile: InFile,
): { [Of in Kind]: EntryKind<Of> } {
  return {
    client: { ...byId<'client'>(storedClients(store)), rowOf: (client) => clientRow(client, inFile) },
    connector: { ...byId<'connector'>(storedConnectors(store)), rowOf: connectorRow },
    password: {
      nameOf: loginKey,
      rowOf: ({ unknownFields: _unknown, ...password }) => storedAccountOf(password),
      async *stored() {
        for (const account of await accounts.all()) yield [loginKey(account.email), account];
      },
      put: (account) => accounts.putOneOfMany(account),
      remove: (login) => accounts.remove(login),
    },
  };
}
