import type { Connector } from '../../connectors/connector.ts';
import type { Client } from './client-config.ts';
import type { ConnectorEntry } from './connector-config.ts';

/** A connector's entry, with the running connector. */
export interface Upstream extends ConnectorEntry {
  connector: Connector;
}

/** The clients and connectors that exist now. */
export interface Catalog {
  client(id: string): Promise<Client | undefined>;
  upstream(id: string): Promise<Upstream | undefined>;
  upstreams(): Promise<Upstream[]>;
  close(): void;
}

export function fixedCatalog(clients: Client[], upstreams: Upstream[]): Catalog {
  const clientsById = new Map(clients.map((client) => [client.id, client]));
  const upstreamsById = new Map(upstreams.map((upstream) => [upstream.id, upstream]));
  return {
    client: (id) => Promise.resolve(clientsById.get(id)),
    upstream: (id) => Promise.resolve(upstreamsById.get(id)),
    upstreams: () => Promise.resolve(upstreams),
    close: () => upstreams.forEach(({ connector }) => connector.close?.()),
  };
}
