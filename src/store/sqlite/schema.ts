import { FORMAT } from '../backend.ts';

// Every name starts with narthex_, and the format is a row, not user_version: the file may be Dex's too.
export const SCHEMA = `
  CREATE TABLE IF NOT EXISTS narthex_format (version INTEGER NOT NULL);
  INSERT INTO narthex_format SELECT ${FORMAT} WHERE NOT EXISTS (SELECT 1 FROM narthex_format);

  CREATE TABLE IF NOT EXISTS narthex_rows (
    id INTEGER PRIMARY KEY,
    collection TEXT NOT NULL,
    key TEXT NOT NULL,
    version TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    tags TEXT NOT NULL,
    value TEXT NOT NULL
  );
  CREATE UNIQUE INDEX IF NOT EXISTS narthex_rows_by_key ON narthex_rows (collection, key);
  CREATE INDEX IF NOT EXISTS narthex_rows_by_expiry ON narthex_rows (collection, expires_at);

  CREATE TABLE IF NOT EXISTS narthex_tags (
    collection TEXT NOT NULL,
    tag TEXT NOT NULL,
    key TEXT NOT NULL,
    PRIMARY KEY (collection, tag, key)
  ) WITHOUT ROWID;

  CREATE TABLE IF NOT EXISTS narthex_counters (
    key TEXT PRIMARY KEY,
    count INTEGER NOT NULL,
    expires_at INTEGER NOT NULL
  ) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS narthex_counters_by_expiry ON narthex_counters (expires_at);
`;

// The driver cuts text at the first NUL when it reads, so text comes back as bytes.
const ROW = 'CAST(key AS BLOB), CAST(value AS BLOB), version';
const EXPIRED = 'narthex_rows INDEXED BY narthex_rows_by_expiry WHERE collection = ?1 AND expires_at <= ?2';
const IN_ROWS = 'narthex_rows INDEXED BY narthex_rows_by_key WHERE collection = ?1';
const IN_TAG = 'narthex_tags WHERE collection = ?1 AND tag = ?3';
const NONE_EXPIRED = `NOT EXISTS (SELECT 1 FROM ${EXPIRED})`;

// Counts and offsets walk an index alone and discount the few expired rows, so they read no values.
export const SQL = {
  get: `SELECT CAST(value AS BLOB), version, id, tags FROM narthex_rows
    WHERE collection = ? AND key = ? AND expires_at > ?`,
  head: 'SELECT id, version, expires_at, tags FROM narthex_rows WHERE collection = ? AND key = ?',
  insert: `INSERT INTO narthex_rows (collection, key, version, expires_at, tags, value)
    VALUES (?, ?, ?, ?, ?, ?)`,
  update: 'UPDATE narthex_rows SET version = ?, tags = ?, value = ? WHERE id = ?',
  setExpiry: 'UPDATE narthex_rows SET expires_at = ? WHERE id = ?',
  rewrite: 'UPDATE narthex_rows SET value = ? WHERE collection = ? AND key = ? AND version = ?',
  delete: 'DELETE FROM narthex_rows WHERE id = ?',
  tag: 'INSERT OR IGNORE INTO narthex_tags VALUES (?, ?, ?)',
  untag: 'DELETE FROM narthex_tags WHERE collection = ? AND tag = ? AND key = ?',

  // ?1 collection, ?2 now, ?3 tag, ?4 first key, ?5 limit or offset
  list: `SELECT ${ROW} FROM ${IN_ROWS} AND key >= ?4 AND expires_at > ?2 ORDER BY key LIMIT ?5`,
  listTagged: `SELECT ${ROW} FROM narthex_tags CROSS JOIN narthex_rows USING (collection, key)
    WHERE collection = ?1 AND tag = ?3 AND key >= ?4 AND expires_at > ?2 ORDER BY key LIMIT ?5`,
  keyAt: `SELECT CAST(key AS BLOB) FROM ${IN_ROWS} AND key >= ?4
    AND (${NONE_EXPIRED} OR id NOT IN (SELECT id FROM ${EXPIRED})) ORDER BY key LIMIT 1 OFFSET ?5`,
  keyAtTagged: `SELECT CAST(key AS BLOB) FROM ${IN_TAG} AND key >= ?4
    AND (${NONE_EXPIRED} OR key NOT IN (SELECT key FROM ${EXPIRED})) ORDER BY key LIMIT 1 OFFSET ?5`,
  count: 'SELECT count(*) FROM narthex_rows WHERE collection = ?1 AND expires_at > ?2',
  countTagged: `SELECT count(*) FROM ${IN_TAG} AND (${NONE_EXPIRED} OR key NOT IN (SELECT key FROM ${EXPIRED}))`,

  headings: `SELECT CAST(key AS BLOB), tags FROM narthex_rows INDEXED BY narthex_rows_by_expiry
    WHERE collection = ?1 AND expires_at > ?2 ORDER BY expires_at`,
  entries: `SELECT CAST(key AS BLOB), CAST(value AS BLOB), expires_at, tags FROM ${IN_ROWS}
    AND expires_at > ?2 AND key >= ?3 ORDER BY key LIMIT ?4`,
  expired: `SELECT id, CAST(key AS BLOB), tags FROM ${EXPIRED} ORDER BY expires_at LIMIT ?3`,
  nextCollection: 'SELECT CAST(min(collection) AS BLOB) FROM narthex_rows WHERE collection >= ?',

  increment: `INSERT INTO narthex_counters VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET
    count = iif(expires_at > ?4, count + ?2, ?2), expires_at = iif(expires_at > ?4, expires_at, ?3)
    RETURNING count, expires_at`,
  sweepCounters: `DELETE FROM narthex_counters
    WHERE key IN (SELECT key FROM narthex_counters WHERE expires_at <= ? LIMIT ?)`,
};
