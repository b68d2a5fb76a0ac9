import { Failure } from '../../../connectors/failure.ts';
import { loadConfig, type LoadedConfig } from '../../config/load.ts';
import type { ConnectorEntry } from '../../catalog/connector-config.ts';
import type { Core } from '../../core.ts';

interface Needs {
  /** The file's other connectors are not in the catalog. */
  connector?: ConnectorEntry;
  storeOptional?: boolean;
}

/** Opens only what a command needs, so that a private key that this shell lacks does not stop it. */
export async function withBroker<Result>(
  { file, config }: LoadedConfig,
  { connector, storeOptional }: Needs,
  use: (core: Core) => Promise<Result>,
): Promise<Result> {
  const { withCore } = await import('../../service/offline.ts');
  const needed = {
    ...config,
    connectors: connector ? [connector] : [],
    samlProvider: undefined,
    samlApps: [],
  };
  let opened = false;
  const useOpened = (core: Core): Promise<Result> => {
    opened = true;
    return use({ ...core, config });
  };
  try {
    return await withCore(needed, process.env, useOpened, { storeOptional });
  } catch (error) {
    // If the stand-in for a secret was at fault, a strict load names the variable or the file.
    if (!opened && !(error instanceof Failure)) loadConfig(file, process.env);
    throw error;
  }
}
