import { randomBytes } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import type { Client } from '../catalog/client-config.ts';
import { randomSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { CallError, invalid, readOnly, requireId, requireSmall, validated } from './call.ts';
import type { Calls } from './call.ts';
import { clientOf, storedClients } from '../catalog/stored-entries.ts';
import type { StoredClient } from '../catalog/stored-entries.ts';

interface Parts {
  staticClients: Client[];
  samlApps: { id: string }[];
  store: Store;
  grants: { revokeClient(clientId: string): Promise<void> };
}

/** A secret from the file, or from the files and variables that it names, stays on the server. */
function withoutSecret(client: Client): StoredClient {
  const { id, name, redirectURIs, trustedPeers, logoURL = '', allowedConnectors } = client;
  const lists = { redirectUris: redirectURIs, trustedPeers, allowedConnectors };
  return { id, secret: '', name, public: client.public, logoUrl: logoURL, ...lists };
}

function requireWritable(inFile: { id: string }[], id: string): void {
  requireId('id', id);
  if (inFile.some((app) => app.id === id)) throw readOnly('app');
}

function checked(client: StoredClient): StoredClient {
  requireSmall(client);
  validated(() => clientOf(client));
  return client;
}

export const clientCalls = ({ staticClients, samlApps, store, grants }: Parts): Calls => ({
  async ListClients() {
    const clients = new Map(staticClients.map((client) => [client.id, withoutSecret(client)]));
    for await (const { key, value } of storedClients(store).scan()) {
      if (!clients.has(key)) clients.set(key, { ...value, secret: '' });
    }
    return { clients: [...clients.values()] };
  },

  async GetClient({ id }: { id: string }) {
    const inFile = staticClients.find((client) => client.id === id);
    if (inFile) return { client: withoutSecret(inFile) };
    requireId('id', id);
    const client = await storedClients(store).get(id);
    if (!client) throw new CallError(status.NOT_FOUND, 'not found');
    return { client };
  },

  async CreateClient({ client: given }: { client: StoredClient | null }, { changed }) {
    if (!given) throw invalid('client is missing');
    const id = given.id || randomBytes(16).toString('hex');
    requireWritable([...staticClients, ...samlApps], id);
    const client = checked({ ...given, id, secret: given.secret || (given.public ? '' : randomSecret()) });
    if (!(await storedClients(store).create(id, client))) return { alreadyExists: true };
    changed({ client_id: id });
    return { client };
  },

  async UpdateClient(request: Omit<StoredClient, 'secret' | 'public' | 'otherKeys'>, { changed }) {
    const { id } = request;
    requireWritable([...staticClients, ...samlApps], id);
    const given = Object.fromEntries(Object.entries(request).filter(([, value]) => value.length > 0));
    const updated = await storedClients(store).update(id, (old) => old && checked({ ...old, ...given }));
    if (updated) changed({ client_id: id });
    return { notFound: !updated };
  },

  async DeleteClient({ id }: { id: string }, { changed }) {
    requireWritable([...staticClients, ...samlApps], id);
    const deleted = await storedClients(store).take(id);
    if (deleted) changed({ client_id: id });
    // Also when it is gone already, so that a second call finishes what a failed one began.
    await grants.revokeClient(id);
    return { notFound: !deleted };
  },
});
