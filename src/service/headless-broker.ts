import type { Config } from './config/schema.ts';
import { createOutbound } from '../outbound/http.ts';
import { isStoreMissing } from '../store/backend.ts';
import { MemoryStore } from '../store/memory/memory-store.ts';
import { openStore } from '../store/open.ts';
import { DexStore } from '../takeover/dex-store/dex-store.ts';
import { commandLog } from '../telemetry/logger.ts';
import { NO_OBSERVER } from '../telemetry/observer.ts';
import { openBroker } from './broker.ts';
import type { Broker, Infrastructure } from './broker.ts';

/** For commands that run beside a server: the same broker on the same store, but it listens nowhere. */
export async function withHeadlessBroker<Result>(
  config: Config,
  env: NodeJS.ProcessEnv,
  use: (broker: Broker, infrastructure: Infrastructure) => Promise<Result>,
  /** With `storeOptional`, an empty store in memory stands in when the config's own does not exist. */
  { storeOptional = false } = {},
): Promise<Result> {
  const log = commandLog(config.logger);
  const store = await openStore(config.storage, { log, env, mustExist: true }).catch((error: unknown) => {
    if (!storeOptional || !isStoreMissing(error)) throw error;
    return new MemoryStore();
  });
  const dex = new DexStore(config.storage, { log, env });
  const outbound = createOutbound({ env });
  try {
    const isHealthy = (): Promise<boolean> => Promise.resolve(true);
    const infrastructure = { store, dex, log, observer: NO_OBSERVER, http: outbound.client, env, isHealthy };
    const broker = await openBroker(config, infrastructure);
    try {
      const result = await use(broker, infrastructure);
      await store.flush();
      return result;
    } finally {
      broker.close();
    }
  } finally {
    await Promise.allSettled([outbound.close(), dex.close(), store.close()]);
  }
}
