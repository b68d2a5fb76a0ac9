import { randomUUID } from 'node:crypto';
import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { ProbeResult } from '../../../connectors/connector.ts';
import { messageOf } from '../../../connectors/failure.ts';
import { isStoreMissing } from '../../store/backend.ts';
import type { StorageConfig } from '../../store/config.ts';
import { type OpenOptions, openStore } from '../../store/open.ts';
import { isInMemory, locateSqlite } from '../../store/sqlite/location.ts';
import { DexStore } from '../../takeover/dex-store/dex-store.ts';
import { createLogger } from '../../telemetry/logger.ts';

const result = (status: ProbeResult['status'], detail: string): ProbeResult => ({
  check: 'store',
  status,
  detail,
});

async function beforeFirstStart(
  storage: StorageConfig,
  { env, log }: OpenOptions,
  reason: string,
): Promise<ProbeResult> {
  const location =
    storage.type === 'sqlite3' && storage.config.file && locateSqlite(storage.config.file, env);
  if (location && location.kind === 'file') {
    let folder = dirname(location.path);
    while (!existsSync(folder)) folder = dirname(folder);
    try {
      accessSync(folder, constants.W_OK);
    } catch {
      return result(
        'failed',
        `this user cannot write in ${folder}; change its owner, or storage.config.file`,
      );
    }
  }
  const dex = new DexStore(storage, { env, log });
  try {
    const place = await dex.place();
    if (!place) return result('warning', reason);
    return result(
      'ok',
      `the first start takes over Dex's records in ${place}; see narthex takeover --dry-run`,
    );
  } catch (error) {
    return result('failed', messageOf(error));
  } finally {
    await dex.close();
  }
}

/** Writes a row and takes it back. Makes no store where there is none, since the server must own its file. */
export async function probeStore(storage: StorageConfig, env: NodeJS.ProcessEnv): Promise<ProbeResult> {
  if (isInMemory(storage)) {
    return result('ok', 'in memory, so a restart signs everyone out');
  }
  const log = createLogger({ level: 'error', format: 'text', excludeFields: [] }, process.stderr);
  try {
    const store = await openStore(storage, { log, env, mustExist: true });
    try {
      const key = randomUUID();
      await store.put('doctor', key, 'probe', { expiresAt: Date.now() + 60_000 });
      await store.flush();
      const row = await store.take('doctor', key);
      return row
        ? result('ok', 'a row was written and read back')
        : result('failed', 'a row was written and lost');
    } finally {
      await store.close();
    }
  } catch (error) {
    return isStoreMissing(error)
      ? beforeFirstStart(storage, { env, log }, error.message)
      : result('failed', messageOf(error));
  }
}
