import { messageOf } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import type { RedisConfig } from '../config.ts';
import { type Backend, missingStore, requireKnownFormat } from '../backend.ts';
import { Link } from './link.ts';
import { formatKey, RedisStore } from './redis-store.ts';
import { risksOf } from './risks.ts';

/** A cluster client says only "Connection is closed". A plain connection to a node tells why. */
async function diagnoseCluster(config: RedisConfig, log: Logger): Promise<void> {
  const [node] = config.cluster;
  if (!node) return;
  const host = node.host.includes(':') ? `[${node.host}]` : node.host;
  const link = new Link({ ...config, cluster: [], url: `redis://${host}:${node.port}` }, log);
  await link.open().finally(() => link.close());
}

export async function openRedis(config: RedisConfig, log: Logger, mustExist: boolean): Promise<Backend> {
  const link = new Link(config, log);
  const store = new RedisStore(link, config.keyPrefix, log);
  try {
    await link.open();
    const format = await link.attempt((redis) => redis.get(formatKey(config.keyPrefix)));
    if (format !== null) requireKnownFormat(Number(format), link.place);
    else if (mustExist) throw missingStore(`${link.place} under the prefix "${config.keyPrefix}"`);
    else await store.claim();
    if (!mustExist) for (const risk of await risksOf(link.client)) log.warn(risk, { store: link.place });
    return store;
  } catch (error) {
    link.close();
    if (messageOf(error).includes('Connection is closed')) await diagnoseCluster(config, log);
    throw error;
  }
}
