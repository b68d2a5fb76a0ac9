import { messageOf } from '../../connectors/failure.ts';
import { type Accounts, loginKey } from '../accounts/accounts.ts';
import type { LocalAccount } from '../accounts/config.ts';
import { storedAccountOf } from '../accounts/stored-account.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import {
  clientOf,
  connectorOf,
  MAX_ID_LENGTH,
  mayBeStored,
  storedClients,
  storedConnectors,
} from '../catalog/stored-entries.ts';
import type { StoredClient, StoredConnector } from '../catalog/stored-entries.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import type { DexRecord } from './dex-store/records.ts';
import type { InFile } from './in-file.ts';
import { keysIn, type Ledger } from './ledger.ts';

type EntryKind = 'client' | 'password' | 'connector';

interface Rows {
  client: StoredClient;
  password: LocalAccount;
  connector: StoredConnector;
}

/** One of Dex's entries: the row that it becomes, or why it is left out. */
export type Entry<Of extends EntryKind = EntryKind> = { id: string } & (
  { outcome: 'adopted' | 'adopted earlier'; row: Rows[Of] } | { outcome: 'left out'; reason: string }
);

export type Entries = { [Of in EntryKind]: Entry<Of>[] };

interface Parts {
  dex: DexStore;
  inFile: InFile;
  store: Store;
  accounts: Accounts;
  ledger: Ledger;
}

const WRITES_AT_ONCE = 25;

const ledgerKey = (kind: EntryKind, id: string): string =>
  `${kind}:${hashSecret(kind === 'password' ? loginKey(id) : id)}`;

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

/** Reads Dex's clients, passwords and connectors, and holds each to the rules of our own. Writes nothing. */
export async function planEntries({ dex, inFile, store, accounts, ledger }: Parts): Promise<Entries> {
  const earlier = await keysIn(ledger.entries);
  const madeHere = {
    client: await keysIn(storedClients(store)),
    connector: await keysIn(storedConnectors(store)),
    password: new Set((await accounts.all()).map(({ email }) => loginKey(email))),
  };

  async function plan<Of extends EntryKind>(
    kind: Of,
    rowOf: (record: DexRecord<Of>) => Rows[Of],
  ): Promise<Entry<Of>[]> {
    const entries: Entry<Of>[] = [];
    for await (const record of dex.all<EntryKind>(kind)) {
      const id = 'damaged' in record ? record.name : 'email' in record ? record.email : record.id;
      const key = kind === 'password' ? loginKey(id) : id;
      try {
        if ('damaged' in record) throw new Error(record.damaged);
        if (inFile[kind].has(key)) throw new Error('the config file has one of this name, which hides it');
        if (!mayBeStored(id)) throw new Error(`its name is longer than ${MAX_ID_LENGTH} characters`);
        const [unknown] = record.unknownFields;
        if (unknown) throw new Error(`Narthex does not know its field ${unknown}, which may restrict it`);
        const isEarlier = earlier.has(ledgerKey(kind, id));
        if (!isEarlier && madeHere[kind].has(key)) throw new Error('one of this name is stored here already');
        const row = rowOf(record as DexRecord<Of>);
        entries.push({ id, outcome: isEarlier ? 'adopted earlier' : 'adopted', row });
      } catch (error) {
        entries.push({ id, outcome: 'left out', reason: messageOf(error).replaceAll('\n', '; ') });
      }
    }
    return entries;
  }

  return {
    client: await plan('client', (client) => clientRow(client, inFile)),
    password: await plan('password', ({ unknownFields: _unknown, ...password }) => storedAccountOf(password)),
    connector: await plan('connector', connectorRow),
  };
}

/** Replicas may do this at once, and after a crash it can be done again. */
export async function adoptEntries(entries: Entries, { store, accounts, ledger }: Parts): Promise<void> {
  async function adopt<Of extends EntryKind>(
    kind: Of,
    create: (row: Rows[Of]) => Promise<unknown>,
  ): Promise<void> {
    const due = entries[kind].flatMap((entry) => (entry.outcome === 'adopted' ? entry : []));
    for (let from = 0; from < due.length; from += WRITES_AT_ONCE) {
      const batch = due.slice(from, from + WRITES_AT_ONCE).map(async ({ id, row }) => {
        // Another replica may be ahead and serving, and this one deleted since we made the plan.
        if (await ledger.entries.get(ledgerKey(kind, id))) return;
        await create(row);
        await ledger.entries.put(ledgerKey(kind, id), true);
      });
      await Promise.all(batch);
    }
  }
  await adopt('connector', (row) => storedConnectors(store).create(row.id, row));
  await adopt('client', (row) => storedClients(store).create(row.id, row));
  await accounts.createMany((create) => adopt('password', create));
}
