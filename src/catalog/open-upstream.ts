import type { ConnectorMemory } from '../../connectors/connector.ts';
import { connectorTypes } from './connector-types.ts';
import type { HttpClientFactory, Json } from '../../connectors/services.ts';
import type { ConnectorEntry } from './connector-config.ts';
import type { Foundation } from '../foundation.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import type { Upstream } from './catalog.ts';

export function memoryOf(store: Store, connectorId: string): ConnectorMemory {
  const table = new Table<{ value: Json; expiresAt?: number }>(store, 'connector-memory', {
    expiresAt: (entry) => entry.expiresAt,
  });
  const rowOf = (key: string): string => hashSecret(JSON.stringify([connectorId, key]));
  return {
    get: async (key) => (await table.get(rowOf(key)))?.value,
    async set(key, value, expiresAt) {
      await table.put(rowOf(key), { value, expiresAt });
    },
    setIfAbsent: (key, value, expiresAt) => table.create(rowOf(key), { value, expiresAt }),
  };
}

function timed({ http, observer }: Foundation, connectorId: string): HttpClientFactory {
  return (trust) => {
    const send = http(trust);
    return async (url, request) => {
      const started = performance.now();
      try {
        return await send(url, request);
      } finally {
        observer.upstreamCall(connectorId, (performance.now() - started) / 1000);
      }
    };
  };
}

/** Hands a connector all that it may use. */
export async function openUpstream(
  parts: Foundation,
  { config, ...entry }: ConnectorEntry,
): Promise<Upstream> {
  const type = connectorTypes[entry.type];
  if (!type) throw new Error(`there is no connector type "${entry.type}"`);
  const { id } = entry;
  const own = `/connectors/${encodeURIComponent(id)}`;
  const connector = await type.open(config, {
    id,
    urls: {
      metadata: parts.url(`${own}/metadata`),
      logout: parts.url(`${own}/logout`),
      afterLogout: parts.url('/logout/callback'),
    },
    http: timed(parts, id),
    memory: memoryOf(parts.store, id),
    shared: parts.sharedByConnectors,
    log: parts.log.child({ connector_id: id }),
    now: parts.now,
  });
  return { ...entry, connector };
}
