import { Connection, sqliteFailure } from '../../store/sqlite/connection.ts';
import type { SqlDatabase } from './sql-source.ts';

/** Opened for writing, because SQLite must undo the last transaction of a Dex that was killed. */
export function sqliteDatabase(file: string): SqlDatabase {
  let connection: Connection;
  try {
    connection = new Connection(file);
    connection.exec('PRAGMA query_only = ON');
  } catch (error) {
    throw sqliteFailure(file, error);
  }
  const rows = (sql: string, parameters: unknown[]): Promise<unknown[][]> =>
    connection.attempt(() =>
      connection.all(sql.replaceAll(/\$(?=\d)/g, '?'), ...(parameters as (string | number)[])),
    );
  return {
    place: file,
    rowId: 'rowid',
    rows,
    columnsOf: async (table) =>
      (await rows('SELECT name FROM pragma_table_info($1)', [table])).map(([name]) => String(name)),
    close: async () => connection.close(),
  };
}
