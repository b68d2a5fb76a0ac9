import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import type { Client } from './client-config.ts';
import type { Catalog, Upstream } from './catalog.ts';
import type { Stored } from '../store/table.ts';
import type { ConnectorHost } from './connector-host.ts';
import { clientOf, connectorOf, mayBeStored, storedClients, storedConnectors } from './stored-entries.ts';
import type { StoredClient, StoredConnector } from './stored-entries.ts';

/** Every login asks for the list, and a frugal store would read all its rows to answer. */
const LIST_LAG_MS = 120_000;

interface Parts {
  store: Store;
  host: ConnectorHost;
  log: Logger;
  /** Sessions and stored roles know an app by its id alone, whatever it speaks. */
  samlAppIds: string[];
}

/** Makes one live object from each version of a row. */
class Built<Row, Live> {
  readonly #known = new Map<string, { version: string; live: Promise<Live | undefined> }>();
  #closed = false;

  constructor(
    private readonly build: (row: Row) => Promise<Live>,
    private readonly complain: (id: string, error: unknown) => void,
    private readonly close: (live: Live) => void = () => {},
  ) {}

  async from(id: string, row: Stored<Row> | undefined): Promise<Live | undefined> {
    const known = this.#known.get(id);
    if (known?.version === row?.version) return known?.live;
    this.#drop(id);
    if (!row) return undefined;
    // One bad row must not stop the logins that do not use it. It is tried again at its next use.
    const live = this.build(row.value).catch((error: unknown) => {
      if (this.#known.get(id)?.live === live) this.#known.delete(id);
      this.complain(id, error);
      return undefined;
    });
    this.#known.set(id, { version: row.version, live });
    if (this.#closed) this.#drop(id);
    return live;
  }

  /** A request under way may still ask, and must leave nothing running. */
  closeAll(): void {
    this.#closed = true;
    this.keepOnly(new Set());
  }

  keepOnly(ids: Set<string>): void {
    for (const id of this.#known.keys()) if (!ids.has(id)) this.#drop(id);
  }

  #drop(id: string): void {
    void this.#known.get(id)?.live.then((live) => live && this.close(live));
    this.#known.delete(id);
  }
}

/**
 * Adds what the gRPC API created to the entries of the file, which win. The store is asked at each use, so a
 * change holds at once on every replica. Only the connectors that the others offer may lag, by `LIST_LAG_MS`.
 */
export function withStoredEntries(fixed: Catalog, { store, host, log, samlAppIds }: Parts): Catalog {
  const samlIds = new Set(samlAppIds);
  const clientRows = storedClients(store);
  const connectorRows = storedConnectors(store);
  const complain = (field: string) => (id: string, error: unknown) =>
    log.error('a stored entry cannot be used', { [field]: id, detail: messageOf(error) });
  const clients = new Built<StoredClient, Client>(async (row) => clientOf(row), complain('client_id'));
  const upstreams = new Built<StoredConnector, Upstream>(
    async (row) => host.open(connectorOf(row)),
    complain('connector_id'),
    ({ connector }) => connector.close?.(),
  );

  return {
    client: async (id) =>
      (await fixed.client(id)) ??
      (mayBeStored(id) && !samlIds.has(id) ? clients.from(id, await clientRows.find(id)) : undefined),
    upstream: async (id) =>
      (await fixed.upstream(id)) ??
      (mayBeStored(id) ? upstreams.from(id, await connectorRows.find(id)) : undefined),
    async upstreams() {
      const [inFile, all] = await Promise.all([
        fixed.upstreams(),
        connectorRows.list({ lagMs: LIST_LAG_MS }),
      ]);
      const rows = all.filter(({ key }) => !inFile.some(({ id }) => id === key));
      upstreams.keepOnly(new Set(rows.map(({ key }) => key)));
      const opened = await Promise.all(rows.map((row) => upstreams.from(row.key, row)));
      return [...inFile, ...opened.filter((upstream) => upstream !== undefined)];
    },
    close() {
      fixed.close();
      upstreams.closeAll();
    },
  };
}
