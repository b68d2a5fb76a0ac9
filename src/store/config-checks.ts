import type { HasFailed, Problem } from '../config/finding.ts';
import { error, warning } from '../config/finding.ts';
import type { StorageConfig } from './config.ts';
import { isInMemory, locateSqlite } from './sqlite/location.ts';

const STORE_FILE = ['storage', 'config', 'file'];

export function* storageProblems(
  storage: StorageConfig,
  env: NodeJS.ProcessEnv,
  hasFailed: HasFailed,
): Generator<Problem> {
  if (hasFailed(STORE_FILE) || storage.type !== 'sqlite3') return;
  const location = locateSqlite(storage.config.file, env);
  if (location.kind === 'refused') yield error(STORE_FILE, location.reason);
  if (location.kind === 'file' && location.warning) yield warning(STORE_FILE, location.warning);
}

export const isKnownToForget = (storage: StorageConfig, hasFailed: HasFailed): boolean =>
  !hasFailed(STORE_FILE) && isInMemory(storage);
