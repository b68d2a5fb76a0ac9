import type { ConnectorMemory } from '../../connectors/connector.ts';
import type { Observer } from '../telemetry/observer.ts';
import { connectorTypes } from './connector-types.ts';
import type { Clock, HttpClientFactory, Json, Logger } from '../../connectors/services.ts';
import type { ConnectorEntry } from './connector-config.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import { readTrustedRoots } from '../outbound/trust-store.ts';
import type { Upstream } from './catalog.ts';
import { SharedByConnectors } from './shared-by-connectors.ts';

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

interface Parts {
  store: Store;
  http: HttpClientFactory;
  env: NodeJS.ProcessEnv;
  observer: Observer;
  log: Logger;
  url: (path: string) => string;
  now: Clock;
}

/** Opens connectors, and hands each all that it may use. */
export class ConnectorHost {
  readonly #shared = new SharedByConnectors();

  constructor(private readonly parts: Parts) {}

  async open(entry: ConnectorEntry): Promise<Upstream> {
    const { store, http, env, log, url, now } = this.parts;
    const type = connectorTypes[entry.type];
    if (!type) throw new Error(`there is no connector type "${entry.type}"`);
    const { id, config } = entry;
    const own = `/connectors/${encodeURIComponent(id)}`;
    const timed = <Result>(call: () => Promise<Result>): Promise<Result> => this.#timed(id, call);
    const connector = await type.open(config, {
      id,
      urls: {
        callback: url('/callback'),
        ownCallback: url(`/callback/${encodeURIComponent(id)}`),
        metadata: url(`${own}/metadata`),
        logout: url(`${own}/logout`),
        afterLogout: url('/logout/callback'),
      },
      http(trust) {
        const send = http(trust);
        return (address, request) => timed(() => send(address, request));
      },
      trustedRoots: () => readTrustedRoots(env),
      timed,
      env,
      memory: memoryOf(store, id),
      shared: (kind) => this.#shared.of(kind),
      log: log.child({ connector_id: id }),
      now,
    });
    return { ...entry, connector };
  }

  /** All or none: one that fails to open does not leave the earlier ones running. */
  async openAll(entries: ConnectorEntry[]): Promise<Upstream[]> {
    const upstreams: Upstream[] = [];
    try {
      for (const entry of entries) upstreams.push(await this.open(entry));
      return upstreams;
    } catch (error) {
      for (const { connector } of upstreams) connector.close?.();
      throw error;
    }
  }

  close(): void {
    this.#shared.close();
  }

  async #timed<Result>(connectorId: string, call: () => Promise<Result>): Promise<Result> {
    const started = performance.now();
    try {
      return await call();
    } finally {
      this.parts.observer.upstreamCall(connectorId, (performance.now() - started) / 1000);
    }
  }
}
