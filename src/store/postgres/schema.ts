import { FORMAT, NEVER } from '../backend.ts';

/** Any number that no other program locks. */
const SET_UP_LOCK = 0x6e_61_72_74_68_78;

// Text is bytea, which takes NUL and sorts by byte in any encoding and collation. An index entry has a size
// limit, so a row is found by its key's `head` and, if the key is longer, its `digest`.
// Both indexes hold the expiry, so that counts and offsets read no rows.
// A trigger keeps the tags: unlike a part of the writing statement, it sees the tags of a writer it waited for.
export const SET_UP = `DO $set_up$ BEGIN
  PERFORM pg_advisory_xact_lock(${SET_UP_LOCK});
  IF EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'narthex_format') THEN
    RETURN;
  END IF;

  CREATE TABLE narthex_format (version integer PRIMARY KEY);
  INSERT INTO narthex_format VALUES (${FORMAT});

  CREATE TABLE narthex_rows (
    collection bytea NOT NULL,
    head bytea NOT NULL,
    digest bytea NOT NULL,
    key bytea NOT NULL,
    version text NOT NULL,
    expires_at bigint NOT NULL,
    tags bytea[] NOT NULL,
    value bytea NOT NULL,
    PRIMARY KEY (collection, head, digest) INCLUDE (expires_at)
  );
  CREATE INDEX narthex_rows_by_expiry ON narthex_rows (expires_at) WHERE expires_at < ${NEVER};

  CREATE TABLE narthex_tags (
    collection bytea NOT NULL,
    tag_digest bytea NOT NULL,
    head bytea NOT NULL,
    digest bytea NOT NULL,
    key bytea NOT NULL,
    expires_at bigint NOT NULL,
    PRIMARY KEY (collection, tag_digest, head, digest) INCLUDE (expires_at)
  );
  CREATE OR REPLACE FUNCTION narthex_retag() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $retag$
  DECLARE
    tag bytea;
  BEGIN
    IF TG_OP = 'TRUNCATE' THEN DELETE FROM narthex_tags; END IF;
    FOREACH tag IN ARRAY coalesce(OLD.tags, '{}') LOOP
      CONTINUE WHEN tag = ANY (NEW.tags);
      DELETE FROM narthex_tags
        WHERE (collection, tag_digest, head, digest) = (OLD.collection, sha256(tag), OLD.head, OLD.digest);
    END LOOP;
    FOREACH tag IN ARRAY coalesce(NEW.tags, '{}') LOOP
      CONTINUE WHEN tag = ANY (OLD.tags) AND NEW.expires_at = OLD.expires_at;
      INSERT INTO narthex_tags VALUES (NEW.collection, sha256(tag), NEW.head, NEW.digest, NEW.key, NEW.expires_at)
        ON CONFLICT (collection, tag_digest, head, digest) DO UPDATE SET expires_at = NEW.expires_at;
    END LOOP;
    RETURN NULL;
  END $retag$;
  CREATE TRIGGER narthex_retag AFTER INSERT OR UPDATE OF tags, expires_at OR DELETE ON narthex_rows
    FOR EACH ROW EXECUTE FUNCTION narthex_retag();
  CREATE TRIGGER narthex_untag AFTER TRUNCATE ON narthex_rows EXECUTE FUNCTION narthex_retag();

  CREATE TABLE narthex_counters (
    key_digest bytea PRIMARY KEY,
    count bigint NOT NULL,
    expires_at bigint NOT NULL
  );
  CREATE INDEX narthex_counters_by_expiry ON narthex_counters (expires_at);
END $set_up$`;
