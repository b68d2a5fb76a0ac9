import { messageOf } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import type { RedisConfig } from '../config.ts';
import { type Backend, missingStore, requireKnownFormat } from '../backend.ts';
import { Connection } from './connection.ts';
import { formatKey, RedisStore } from './redis-store.ts';
import { durabilityRisks } from './durability-risks.ts';

/** A cluster client says only "Connection is closed". A plain connection to a node tells why. */
async function diagnoseCluster(config: RedisConfig, log: Logger): Promise<void> {
  const [node] = config.cluster;
  if (!node) return;
  const host = node.host.includes(':') ? `[${node.host}]` : node.host;
  const connection = new Connection({ ...config, cluster: [], url: `redis://${host}:${node.port}` }, log);
  await connection.open().finally(() => connection.close());
}

export async function openRedis(config: RedisConfig, log: Logger, mustExist: boolean): Promise<Backend> {
  const connection = new Connection(config, log);
  const store = new RedisStore(connection, config.keyPrefix, log);
  try {
    await connection.open();
    const format = await connection.attempt((redis) => redis.get(formatKey(config.keyPrefix)));
    if (format !== null) requireKnownFormat(Number(format), connection.place);
    else if (mustExist) throw missingStore(`${connection.place} under the prefix "${config.keyPrefix}"`);
    else await store.claim();
    if (!mustExist)
      for (const risk of await durabilityRisks(connection.client))
        log.warn(risk, { store: connection.place });
    return store;
  } catch (error) {
    connection.close();
    if (messageOf(error).includes('Connection is closed')) await diagnoseCluster(config, log);
    throw error;
  }
}
