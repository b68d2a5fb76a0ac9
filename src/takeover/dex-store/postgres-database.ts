import type { Logger } from '../../../connectors/services.ts';
import type { PostgresConfig } from '../../store/postgres/config.ts';
import { Connection } from '../../store/postgres/connection.ts';
import type { SqlDatabase } from './sql-source.ts';

/** Finds a table by the search path, as Dex does. Unlike information_schema, it hides none that we may not read. */
const COLUMNS = `SELECT attname FROM pg_attribute
  WHERE attrelid = to_regclass(quote_ident($1)) AND attnum > 0 AND NOT attisdropped`;

/** Beside the store's own pool. */
const MAX_CONNECTIONS = 2;

export function postgresDatabase(config: PostgresConfig, env: NodeJS.ProcessEnv, log: Logger): SqlDatabase {
  const connection = new Connection({ ...config, maxOpenConns: MAX_CONNECTIONS }, env, log);
  const rows = async (sql: string, parameters: unknown[]): Promise<unknown[][]> =>
    (await connection.query<object>(sql, parameters)).map(Object.values);
  return {
    place: connection.place,
    rows,
    columnsOf: async (table) => (await rows(COLUMNS, [table])).map(([name]) => String(name)),
    close: () => connection.close(),
  };
}
