import pg from 'pg';

/** The server gives up first, so that it says why and leaves nothing running. */
export const STATEMENT_MS = 2500;

const setting = (name: string, value: string): string => `set_config('${name}', ${value}, true)`;

const settings = (...more: string[]): string =>
  `SELECT pg_is_in_recovery() AS standby, ${[setting('statement_timeout', `'${STATEMENT_MS}'`), ...more].join(', ')}`;

/** What each kind of statement sets for its own transaction, whatever the server's defaults are. */
const SETTINGS = {
  durable: settings(
    setting('synchronous_commit', "replace(current_setting('synchronous_commit'), 'off', 'on')"),
  ),
  /** A crash may undo it. In return, a row that many write is not locked while the disk syncs. */
  losable: settings(setting('synchronous_commit', "'off'")),
  /** Walks an index, also while the statistics say that sorting the whole collection would be cheap. */
  paged: settings(setting('enable_sort', "'off'"), setting('jit', "'off'")),
};

export type StatementKind = keyof typeof SETTINGS;

// At a stricter level, writers that compete for a row fail instead of taking turns.
const ISOLATION = "SET transaction_isolation = 'read committed'";

type Results<Row> = [unknown, { rows: { standby: boolean }[] }, { rows: Row[] }];

/**
 * Sends the settings and the statement with one Sync, which makes them one transaction and one round trip.
 * Nothing has a name or outlasts it, so a pooler may give each one another session.
 */
export function runStatement<Row>(
  client: pg.PoolClient,
  text: string,
  values: unknown[],
  kind: StatementKind,
): Promise<Row[]> {
  return new Promise((resolve, reject) => {
    const config = { text, values, queryMode: 'extended' };
    const query = new pg.Query(config, (error, results) => {
      if (error) return reject(error);
      const [, state, { rows }] = results as unknown as Results<Row>;
      // A standby lags, so it could call a new token unknown, or a revoked one good.
      if (state.rows[0]?.standby) return reject(new Error('the server is a read-only standby'));
      resolve(rows);
    });
    const submit = query.submit.bind(query);
    query.submit = (wire) => {
      wire.stream.cork();
      for (const first of [ISOLATION, SETTINGS[kind]]) {
        wire.parse({ name: '', text: first, types: [] }, true);
        wire.bind({}, true);
        wire.describe({ type: 'P' }, true);
        wire.execute({}, true);
      }
      submit(wire);
      wire.stream.uncork();
    };
    client.query(query);
  });
}
