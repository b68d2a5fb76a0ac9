import { chmodSync, existsSync, mkdirSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import { type Backend, missingStore, requireKnownFormat } from '../backend.ts';
import { Connection, sqliteFailure } from './connection.ts';
import { DisplacementCheck } from './displacement-check.ts';
import { SCHEMA } from './schema.ts';
import { SqliteStore } from './sqlite-store.ts';
import { WalSync } from './wal-sync.ts';

const PRIVATE = 0o600;
const MAX_IDLE_LOG_BYTES = 8 * 1024 * 1024;

export async function openSqlite(path: string, log: Logger, mustExist: boolean): Promise<Backend> {
  let connection: Connection | undefined;
  try {
    if (!existsSync(path)) {
      if (mustExist) throw missingStore(path);
      // SQLite gives -wal and -shm the mode of this file.
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      writeFileSync(path, '', { flag: 'a', mode: PRIVATE });
      log.info('made a new, empty store', { file: path });
    }
    // SQLite keeps its log beside the target of a link.
    const file = realpathSync(path);
    if (!statSync(file).isFile()) throw new Error('it is not a file; name one in storage.config.file');
    connection = new Connection(file);
    await prepare(connection, file, log, mustExist);
    return new SqliteStore(
      connection,
      await WalSync.open(file, connection, new DisplacementCheck(path, file)),
    );
  } catch (error) {
    connection?.close();
    throw sqliteFailure(path, error);
  }
}

async function prepare(connection: Connection, file: string, log: Logger, mustExist: boolean): Promise<void> {
  const format = await connection.attempt(() => readFormat(connection));
  if (format !== undefined) requireKnownFormat(format, file);
  else if (mustExist) throw missingStore(file);

  for (const suffix of ['', '-wal', '-shm']) makePrivate(file + suffix, log);
  await connection.attempt(() =>
    connection.exec(`
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = NORMAL;
      PRAGMA secure_delete = ON;
      PRAGMA journal_size_limit = ${MAX_IDLE_LOG_BYTES};
    `),
  );
  if (format === undefined) await connection.transaction('IMMEDIATE', () => connection.exec(SCHEMA));
  // A read makes SQLite create the log, which WalSync is about to open.
  await connection.attempt(() => readFormat(connection));
}

function readFormat(connection: Connection): number | undefined {
  if (!connection.one("SELECT 1 FROM sqlite_master WHERE name = 'narthex_format'")) return undefined;
  return connection.one<[number]>('SELECT version FROM narthex_format')?.[0];
}

function makePrivate(file: string, log: Logger): void {
  const mode = statSync(file, { throwIfNoEntry: false })?.mode;
  if (mode === undefined || (mode & 0o077) === 0) return;
  try {
    chmodSync(file, PRIVATE);
  } catch (error) {
    log.warn('other users can read the store; set its mode to 0600', { file, detail: messageOf(error) });
  }
}
