import { Failure } from '../../connectors/failure.ts';
import type { Broker } from '../service/broker.ts';
import type { LoadedConfig } from '../service/config/load.ts';
import type { ConnectorEntry } from '../catalog/connector-config.ts';
import type { Store } from '../store/store.ts';
import { loadForCommand } from './store-access.ts';

interface Needs {
  /** The file's other connectors are not in the catalog. */
  connector?: ConnectorEntry;
  storeOptional?: boolean;
}

/** Opens only what a command needs, so that a private key that this shell lacks does not stop it. */
export async function withMinimalBroker<Result>(
  { file, config }: LoadedConfig,
  { connector, storeOptional }: Needs,
  use: (broker: Broker, store: Store) => Promise<Result>,
): Promise<Result> {
  const { withHeadlessBroker } = await import('../service/headless-broker.ts');
  const needed = {
    ...config,
    connectors: connector ? [connector] : [],
    samlProvider: undefined,
    samlApps: [],
  };
  let opened = false;
  const useOpened = (broker: Broker, { store }: { store: Store }): Promise<Result> => {
    opened = true;
    return use(broker, store);
  };
  try {
    return await withHeadlessBroker(needed, process.env, useOpened, { storeOptional });
  } catch (error) {
    // If the stand-in for a secret was at fault, a strict load names the variable or the file.
    if (!opened && !(error instanceof Failure)) loadForCommand(file);
    throw error;
  }
}
