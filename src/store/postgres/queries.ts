import { NEVER } from '../backend.ts';

// $1 collection, $2 head, $3 digest
const THE_ROW = 'collection = $1 AND head = $2 AND digest = $3';

// $4 version, $5 expiry, $6 tags, $7 value, $8 key
const UPSERT = `INSERT INTO narthex_rows AS stored (collection, head, digest, version, expires_at, tags, value, key)
  VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (collection, head, digest)
  DO UPDATE SET version = $4, expires_at = $5, tags = $6, value = $7`;

// $1 collection, $2 now
const LIVE = 'narthex_rows WHERE collection = $1 AND expires_at > $2';
const liveTagged = (tag: string): string =>
  `narthex_tags WHERE collection = $1 AND expires_at > $2 AND tag_digest = sha256(${tag})`;

// $3 the head and $4 the whole of the key to start after, or null; $5 limit; $6 offset
const AFTER = 'head >= $3 AND ($4::bytea IS NULL OR key > $4)';

// The offset is walked in the index, which cannot order long keys that share a head: `ties` is left to skip.
// OFFSET 0 keeps the planner from joining the page with the whole collection.
const page = (source: string): string => `WITH start AS (
    SELECT head, $6::bigint + 1 - rank() OVER (ORDER BY head) AS ties FROM ${source} AND ${AFTER}
    ORDER BY head OFFSET $6 LIMIT 1
  ), page AS (
    SELECT head, digest, key FROM ${source} AND ${AFTER} AND head >= (SELECT head FROM start)
    ORDER BY head, key OFFSET (SELECT ties FROM start) LIMIT $5
  ) SELECT key, value, version FROM page, LATERAL (
    SELECT value, version FROM narthex_rows WHERE collection = $1 AND head = page.head AND digest = page.digest OFFSET 0
  ) found ORDER BY head, key`;

// $1 now, $2 limit. Replicas that sweep at once pass over each other's rows.
const sweep = (table: string): string => `WITH swept AS (
    DELETE FROM ${table} WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM ${table} WHERE expires_at <= $1 AND expires_at < ${NEVER}
      ORDER BY expires_at LIMIT $2 FOR UPDATE SKIP LOCKED
    )) RETURNING 1
  ) SELECT count(*) FROM swept`;

export const SQL = {
  get: `SELECT value, version FROM narthex_rows WHERE ${THE_ROW} AND expires_at > $4`,
  put: `${UPSERT} RETURNING version`,
  putIfAbsent: `${UPSERT} WHERE stored.expires_at <= $9 RETURNING version`,
  putIfVersion: `UPDATE narthex_rows SET version = $4, expires_at = $5, tags = $6, value = $7
    WHERE ${THE_ROW} AND version = $8 AND expires_at > $9 RETURNING version`,
  take: `DELETE FROM narthex_rows WHERE ${THE_ROW} AND expires_at > $4 AND version = coalesce($5, version)
    RETURNING value, version`,
  rewrite: `UPDATE narthex_rows SET value = $5 WHERE ${THE_ROW} AND version = $4`,

  list: page(LIVE),
  listTagged: page(liveTagged('$7')),
  entries: `SELECT key, value, expires_at, tags FROM ${LIVE} AND ${AFTER} ORDER BY head, key LIMIT $5 OFFSET $6`,
  count: `SELECT count(*) FROM ${LIVE}`,
  countTagged: `SELECT count(*) FROM ${liveTagged('$3')}`,
  headings: `SELECT key, tags FROM ${LIVE} ORDER BY expires_at`,
  // Hops through the index from each name to the next.
  collections: `WITH RECURSIVE names (name) AS (
      (SELECT collection FROM narthex_rows ORDER BY collection LIMIT 1)
      UNION ALL
      SELECT (SELECT collection FROM narthex_rows WHERE collection > name ORDER BY collection LIMIT 1)
      FROM names WHERE name IS NOT NULL
    ) SELECT name FROM names WHERE name IS NOT NULL`,

  increment: `INSERT INTO narthex_counters AS stored VALUES (sha256($1), $2, $3) ON CONFLICT (key_digest)
    DO UPDATE SET count = CASE WHEN stored.expires_at > $4 THEN stored.count + $2 ELSE $2 END,
      expires_at = CASE WHEN stored.expires_at > $4 THEN stored.expires_at ELSE $3 END
    RETURNING count, expires_at`,
  sweeps: [sweep('narthex_rows'), sweep('narthex_counters')],
};
