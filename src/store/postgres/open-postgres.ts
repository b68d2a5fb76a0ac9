import { Failure } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import { type Backend, missingStore, requireKnownFormat } from '../backend.ts';
import type { PostgresConfig } from './config.ts';
import { Connection } from './connection.ts';
import { failureOf } from './failures.ts';
import { PostgresStore } from './postgres-store.ts';
import { SET_UP } from './schema.ts';

const STATE = `SELECT to_regclass('narthex_format') IS NOT NULL AS "hasTables",
  current_setting('transaction_read_only')::boolean AS "isReadOnly", current_setting('fsync')::boolean AS syncs`;

async function requireFormat(db: Connection): Promise<void> {
  const [found] = await db.query<{ version: number }>('SELECT version FROM narthex_format ORDER BY 1 DESC');
  if (found) return requireKnownFormat(found.version, db.place);
  throw new Failure(
    'unavailable',
    'store_format',
    `narthex_format is empty in ${db.place}; restore a backup`,
  );
}

export async function openPostgres(
  config: PostgresConfig,
  env: NodeJS.ProcessEnv,
  log: Logger,
  mustExist: boolean,
): Promise<Backend> {
  const db = new Connection(config, env, log);
  try {
    const [state] = await db.query<{ hasTables: boolean; isReadOnly: boolean; syncs: boolean }>(STATE);
    if (state?.isReadOnly && !mustExist) throw failureOf(new Error('the database is read-only'), db.place);
    if (!state?.hasTables) {
      if (mustExist) throw missingStore(db.place);
      await db.query(SET_UP);
    }
    await requireFormat(db);
    if (!state?.syncs && !mustExist) {
      log.warn('PostgreSQL does not sync its disk, so a power cut can ruin the store; set fsync = on', {
        store: db.place,
      });
    }
    return new PostgresStore(db);
  } catch (error) {
    await db.close();
    throw error;
  }
}
