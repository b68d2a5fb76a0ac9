import { Failure } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import type { StorageConfig } from './config.ts';
import type { Backend } from './backend.ts';
import { EncryptedStore } from './encryption/encrypted-store.ts';
import { KeyChange } from './encryption/key-change.ts';
import { Keyring } from './encryption/keyring.ts';
import { MemoryStore } from './memory/memory-store.ts';
import { locateSqlite } from './sqlite/location.ts';
import { markInUse, requireWhole } from './status.ts';
import type { Store } from './store.ts';

export interface OpenOptions {
  log: Logger;
  env: NodeJS.ProcessEnv;
  /** For commands that run beside a server: fails with `store_missing` rather than make an empty store. */
  mustExist?: boolean;
}

const MIN_KEY_LENGTH = 32;

export async function openStore(storage: StorageConfig, options: OpenOptions): Promise<Store> {
  if (storage.encryptionKey && storage.encryptionKey.length < MIN_KEY_LENGTH) {
    options.log.warn(
      'storage.encryptionKey is short enough to guess; make one with: openssl rand -base64 32',
    );
  }
  const backend = await openBackend(storage, options);
  try {
    await (options.mustExist ? requireWhole(backend) : markInUse(backend));
    const keyring = new Keyring(storage.encryptionKey, storage.previousEncryptionKeys);
    const keyChange = new KeyChange(backend, keyring, options.log);
    await (options.mustExist ? keyChange.follow() : keyChange.lead());
    return new EncryptedStore(backend, keyring, keyChange);
  } catch (error) {
    await Promise.allSettled([backend.close()]);
    throw error;
  }
}

/** The rows as they are stored, with no key and no check but that of the format. */
export async function openBackend(
  storage: StorageConfig,
  { log, env, mustExist = false }: OpenOptions,
): Promise<Backend> {
  if (storage.type === 'postgres') {
    const { openPostgres } = await import('./postgres/open-postgres.ts');
    return openPostgres(storage.config, env, log, mustExist);
  }
  if (storage.type === 'redis') {
    const { openRedis } = await import('./redis/open-redis.ts');
    return openRedis(storage.config, log, mustExist);
  }
  if (storage.type === 'kubernetes') {
    const { openKubernetes } = await import('./kubernetes/open-kubernetes.ts');
    return openKubernetes(storage.config, env, mustExist);
  }
  const location = storage.type === 'sqlite3' ? locateSqlite(storage.config.file, env) : undefined;
  if (location?.kind === 'refused') {
    throw new Failure('unavailable', 'store_down', `cannot use storage.config.file: ${location.reason}`);
  }
  if (location?.kind === 'file') {
    const { openSqlite } = await import('./sqlite/open-file.ts');
    return openSqlite(location.path, log, mustExist);
  }
  if (!mustExist) return new MemoryStore();
  throw new Failure(
    'unavailable',
    'store_missing',
    'the store is in the memory of the server, where no command can reach it; set storage.type to sqlite3, postgres or redis',
  );
}
