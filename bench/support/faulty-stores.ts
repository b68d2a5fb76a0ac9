import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgres } from '../../test/interop/support/postgres.ts';
import { DURABLE, startSentinel, untilReplicated } from '../../test/interop/support/redis.ts';

interface FaultyStore {
  description: string;
  /** The config's `storage` section. */
  storage: object;
  faults: { name: string; times: number; cause(this: void, turn: number): Promise<void> }[];
}

const REDIS_REPLICAS = 2;
const LAG_MS = 1000;
/** Longer than a broker waits for an answer. */
const SILENCE_MS = 4000;

export async function faultyRedis(short: boolean, waits: boolean): Promise<FaultyStore> {
  const redis = await startSentinel({ replicas: REDIS_REPLICAS, settings: DURABLE });
  const failovers = short ? 1 : 2;
  async function restart(): Promise<void> {
    const primary = await redis.primary();
    await primary.kill();
    await primary.start();
    await untilReplicated(primary, REDIS_REPLICAS);
  }
  // The worst case for a failover: the primary dies while its replicas are behind.
  async function failOver(turn: number): Promise<void> {
    const old = await redis.failOver({ lagMs: LAG_MS });
    if (turn === failovers - 1) return;
    await old.start();
    await untilReplicated(await redis.primary(), REDIS_REPLICAS);
  }
  return {
    description: `Redis, waitForReplicas ${waits ? 'unset' : 0}`,
    storage: { type: 'redis', config: { ...redis.config, ...(!waits && { waitForReplicas: 0 }) } },
    faults: [
      { name: 'Redis restarts', times: short ? 1 : 3, cause: restart },
      { name: 'failovers', times: failovers, cause: failOver },
    ],
  };
}

export async function faultyPostgres(short: boolean): Promise<FaultyStore> {
  // The worst case for a crash: left to itself, the server confirms commits long before it writes them.
  const postgres = await startPostgres(['synchronous_commit=off', 'wal_writer_delay=10s']);
  const { config, admin } = await postgres.database();
  await admin('CHECKPOINT');
  const restartAfter = (signal: NodeJS.Signals) => async (): Promise<void> => {
    await postgres.stop(signal);
    await postgres.start();
  };
  async function fallSilent(): Promise<void> {
    postgres.signal('SIGSTOP');
    await sleep(SILENCE_MS);
    postgres.signal('SIGCONT');
  }
  return {
    description: 'PostgreSQL, synchronous_commit off',
    storage: { type: 'postgres', config },
    faults: [
      { name: 'PostgreSQL crashes', times: short ? 1 : 5, cause: restartAfter('SIGQUIT') },
      { name: 'PostgreSQL restarts', times: short ? 1 : 3, cause: restartAfter('SIGINT') },
      { name: 'drops of all connections', times: short ? 2 : 20, cause: postgres.dropConnections },
      { name: 'silences of 4 s', times: short ? 1 : 3, cause: fallSilent },
    ],
  };
}
