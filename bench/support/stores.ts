import { statSync } from 'node:fs';
import { join } from 'node:path';
import { startPostgres } from '../../test/interop/support/postgres.ts';
import { DURABLE, startRedis } from '../../test/interop/support/redis.ts';
import { scratchFolder } from '../../test/support/cleanup.ts';
import { cpuMs, endedChildrenCpuMs, familyOf } from './process.ts';

export const STORES = ['memory', 'sqlite3', 'postgres', 'redis'] as const;

export type StoreType = (typeof STORES)[number];

export interface BenchStore {
  /** The config's `storage` section. */
  storage: object;
  /** Of the SQLite file and its log, of PostgreSQL's database, or of Redis's memory. */
  megabytes?(): Promise<number>;
  /** How often the store's server was asked, and its CPU time. */
  serverWork?(): Promise<{ roundTrips: number; cpuMs: number }>;
}

async function startPostgresStore(): Promise<BenchStore> {
  const postgres = await startPostgres();
  const { config } = await postgres.database();
  const read = async (sql: string): Promise<number> =>
    Number((await postgres.admin(sql, [config.database]))[0].figure);
  return {
    storage: { type: 'postgres', config },
    megabytes: async () => (await read('SELECT pg_database_size($1::name) AS figure')) / 1e6,
    async serverWork() {
      // A session reports its transactions late, unless it ends.
      await postgres.dropConnections();
      return {
        roundTrips: await read('SELECT xact_commit AS figure FROM pg_stat_database WHERE datname = $1'),
        cpuMs: cpuMs(familyOf(postgres.pid())) + endedChildrenCpuMs(postgres.pid()),
      };
    },
  };
}

/** An empty store. PostgreSQL and Redis sync every write, as SQLite does. */
export async function startStore(type: StoreType): Promise<BenchStore> {
  if (type === 'memory') return { storage: { type } };
  if (type === 'postgres') return startPostgresStore();
  if (type === 'sqlite3') {
    const file = join(scratchFolder(), 'store.db');
    const sizeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;
    return {
      storage: { type, config: { file } },
      megabytes: async () => (sizeOf(file) + sizeOf(`${file}-wal`)) / 1e6,
    };
  }
  const redis = await startRedis(DURABLE);
  const read = async (...fields: string[]): Promise<number[]> => {
    const info = await redis.cli('info');
    return fields.map((field) => Number(new RegExp(`^${field}:(\\S+)`, 'm').exec(info)?.[1]));
  };
  return {
    storage: { type, config: { url: redis.url } },
    megabytes: async () => ((await read('used_memory'))[0] ?? NaN) / 1e6,
    async serverWork() {
      const [roundTrips = NaN, user = NaN, system = NaN] = await read(
        'total_reads_processed',
        'used_cpu_user',
        'used_cpu_sys',
      );
      return { roundTrips, cpuMs: (user + system) * 1000 };
    },
  };
}
