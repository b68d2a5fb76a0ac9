import { hash } from 'node:crypto';
import { type Backend, type Entry, expiryField, expiryOf, NEVER, versionSource } from '../backend.ts';
import type { Counter, ListOptions, Row, RowHeading, WriteOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { SQL } from './queries.ts';

/** The driver gives a bigint as text. */
interface Columns {
  key: Buffer;
  value: Buffer;
  version: string;
  tags: Buffer[];
  expires_at: string;
  count: string;
}

/** Part of the format. */
const HEAD_BYTES = 512;
const PAGE_SIZE = 500;
const DELETES_PER_BATCH = 500;
/** What is left waits for the next sweep. */
const BATCHES_PER_SWEEP = 1000;

const bytes = (text: string): Buffer => Buffer.from(text);

function addressOf(collection: string, key: string): Buffer[] {
  const whole = bytes(key);
  const digest = whole.length > HEAD_BYTES ? hash('sha256', whole, 'buffer') : bytes('');
  return [bytes(collection), whole.subarray(0, HEAD_BYTES), digest];
}

function pageOf(collection: string, { after, limit = NEVER, offset = 0 }: ListOptions): unknown[] {
  const start = bytes(after ?? '');
  const range = [start.subarray(0, HEAD_BYTES), after === undefined ? null : start];
  return [bytes(collection), Date.now(), ...range, Math.min(limit, NEVER), Math.min(offset, NEVER)];
}

const rowOf = (key: string, { value, version }: Columns): Row => ({ key, value: String(value), version });

export class PostgresStore implements Backend {
  readonly #nextVersion = versionSource();
  #closed = false;

  constructor(private readonly db: Connection) {}

  async get(collection: string, key: string): Promise<Row | undefined> {
    const [found] = await this.db.query<Columns>(SQL.get, [...addressOf(collection, key), Date.now()]);
    return found && rowOf(key, found);
  }

  async put(
    collection: string,
    key: string,
    value: string,
    { expiresAt, tags = [], ifVersion }: WriteOptions = {},
  ): Promise<string | undefined> {
    const row = [this.#nextVersion(), expiryOf(expiresAt), tags.map(bytes), bytes(value)];
    const [sql, ...rest] =
      ifVersion === undefined
        ? [SQL.put, bytes(key)]
        : ifVersion === null
          ? [SQL.putIfAbsent, bytes(key), Date.now()]
          : [SQL.putIfVersion, ifVersion, Date.now()];
    const [written] = await this.db.query<Columns>(sql, [...addressOf(collection, key), ...row, ...rest]);
    return written?.version;
  }

  async take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined> {
    const parameters = [...addressOf(collection, key), Date.now(), ifVersion];
    const [taken] = await this.db.query<Columns>(SQL.take, parameters);
    return taken && rowOf(key, taken);
  }

  async rewrite(collection: string, key: string, version: string, value: string): Promise<void> {
    await this.db.query(SQL.rewrite, [...addressOf(collection, key), version, bytes(value)]);
  }

  async list(collection: string, options: ListOptions = {}): Promise<Row[]> {
    const [sql, ...tag] = options.tag === undefined ? [SQL.list] : [SQL.listTagged, bytes(options.tag)];
    const page = await this.db.query<Columns>(sql, [...pageOf(collection, options), ...tag], 'paged');
    return page.map((found) => rowOf(String(found.key), found));
  }

  async *entries(collection: string): AsyncIterable<Entry> {
    let after: string | undefined;
    do {
      const parameters = pageOf(collection, { after, limit: PAGE_SIZE });
      const page = await this.db.query<Columns>(SQL.entries, parameters, 'paged');
      for (const { key, value, tags, expires_at: expiry } of page) {
        yield {
          key: String(key),
          value: String(value),
          tags: tags.map(String),
          ...expiryField(Number(expiry)),
        };
      }
      after = page.at(-1)?.key.toString();
    } while (after !== undefined);
  }

  async count(collection: string, tag?: string): Promise<number> {
    const [sql, ...rest] = tag === undefined ? [SQL.count] : [SQL.countTagged, bytes(tag)];
    const [found] = await this.db.query<Columns>(sql, [bytes(collection), Date.now(), ...rest], 'paged');
    return Number(found?.count);
  }

  async collections(): Promise<string[]> {
    const found = await this.db.query<{ name: Buffer }>(SQL.collections, [], 'paged');
    return found.map(({ name }) => String(name));
  }

  async increment(key: string, by: number, windowMs: number): Promise<Counter> {
    const now = Date.now();
    const parameters = [bytes(key), by, expiryOf(now + windowMs), now];
    const [counter] = await this.db.query<Columns>(SQL.increment, parameters, 'losable');
    if (!counter) throw new Error('a counter was not written');
    return { count: Number(counter.count), expiresAt: Number(counter.expires_at) };
  }

  async headings(collection: string): Promise<RowHeading[]> {
    const found = await this.db.query<Columns>(SQL.headings, [bytes(collection), Date.now()]);
    return found.map(({ key, tags }) => ({ key: String(key), tags: tags.map(String) }));
  }

  /** Each write has waited for its own commit. */
  async flush(): Promise<void> {}

  async sweep(): Promise<void> {
    for (const sql of SQL.sweeps) {
      for (let batch = 0; batch < BATCHES_PER_SWEEP && !this.#closed; batch++) {
        const [swept] = await this.db.query<Columns>(sql, [Date.now(), DELETES_PER_BATCH], 'losable');
        if (Number(swept?.count) < DELETES_PER_BATCH) break;
      }
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.db.close();
  }
}
