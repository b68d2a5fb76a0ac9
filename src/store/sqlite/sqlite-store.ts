import { setImmediate as yieldToRequests } from 'node:timers/promises';
import { type Backend, type Entry, expiryField, expiryOf, NEVER, versionSource } from '../backend.ts';
import type { Counter, RowHeading, ListOptions, Row, WriteOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { SQL } from './schema.ts';
import type { WalSync } from './wal-sync.ts';

type Bytes = Uint8Array;
type Found = [value: Bytes, version: string, id: number, tags: string];
type Head = [id: number, version: string, expiresAt: number, tags: string];
type Whole = [key: Bytes, value: Bytes, expiresAt: number, tags: string];

const PAGE_SIZE = 250;
const DELETES_PER_BATCH = 250;
const NO_TAGS = '[]';

const textOf = (bytes: Bytes): string => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();

/** The first text that sorts after this one. */
const successor = (text: string): string => `${text}\0`;

export class SqliteStore implements Backend {
  readonly #nextVersion = versionSource();
  #logHoldsOldValues = false;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly db: Connection,
    private readonly wal: WalSync,
  ) {}

  get(collection: string, key: string): Promise<Row | undefined> {
    return this.db.attempt(() => {
      const found = this.db.one<Found>(SQL.get, collection, key, Date.now());
      return found && { key, value: textOf(found[0]), version: found[1] };
    });
  }

  put(
    collection: string,
    key: string,
    value: string,
    options: WriteOptions = {},
  ): Promise<string | undefined> {
    const expiresAt = expiryOf(options.expiresAt);
    const tags = JSON.stringify(options.tags ?? []);
    return this.#write(() => {
      const [id, oldVersion, oldExpiry = 0, oldTags = NO_TAGS] =
        this.db.one<Head>(SQL.head, collection, key) ?? [];
      const current = oldExpiry > Date.now() ? oldVersion : null;
      if (options.ifVersion !== undefined && options.ifVersion !== current) return undefined;

      const version = this.#nextVersion();
      if (id === undefined) {
        this.db.run(SQL.insert, collection, key, version, expiresAt, tags, value);
      } else {
        this.db.run(SQL.update, version, tags, value, id);
        if (expiresAt !== oldExpiry) this.db.run(SQL.setExpiry, expiresAt, id);
      }
      if (tags !== oldTags) this.#retag(collection, key, oldTags, options.tags);
      this.wal.noteWrite();
      return version;
    });
  }

  take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined> {
    return this.#write(() => {
      const found = this.db.one<Found>(SQL.get, collection, key, Date.now());
      if (!found || (ifVersion !== undefined && ifVersion !== found[1])) return undefined;
      const [value, version, id, tags] = found;
      this.#delete(collection, id, key, tags);
      this.wal.noteWrite();
      return { key, value: textOf(value), version };
    });
  }

  rewrite(collection: string, key: string, version: string, value: string): Promise<void> {
    return this.#write(() => {
      this.db.run(SQL.rewrite, value, collection, key, version);
      this.#logHoldsOldValues = true;
      this.wal.noteWrite();
    });
  }

  list(collection: string, { tag, after, offset = 0, limit = -1 }: ListOptions = {}): Promise<Row[]> {
    const [keyAt, list] = tag === undefined ? [SQL.keyAt, SQL.list] : [SQL.keyAtTagged, SQL.listTagged];
    return this.db.transaction('DEFERRED', () => {
      const scope = [collection, Date.now(), tag ?? null];
      let first = after === undefined ? '' : successor(after);
      if (offset > 0) {
        const found = this.db.one<[Bytes]>(keyAt, ...scope, first, Math.min(offset, NEVER));
        if (!found) return [];
        first = textOf(found[0]);
      }
      return this.db
        .all<[Bytes, Bytes, string]>(list, ...scope, first, Math.min(limit, NEVER))
        .map(([key, value, version]) => ({ key: textOf(key), value: textOf(value), version }));
    });
  }

  count(collection: string, tag?: string): Promise<number> {
    return this.db.attempt(() =>
      tag === undefined
        ? this.#number(SQL.count, collection, Date.now())
        : this.#number(SQL.countTagged, collection, Date.now(), tag),
    );
  }

  collections(): Promise<string[]> {
    return this.db.attempt(() => {
      const names: string[] = [];
      for (let from = ''; ;) {
        const name = this.db.one<[Bytes | null]>(SQL.nextCollection, from)?.[0];
        if (!name) return names;
        names.push(textOf(name));
        from = successor(textOf(name));
      }
    });
  }

  async *entries(collection: string): AsyncIterable<Entry> {
    for (let first = ''; ;) {
      const page = await this.db.attempt(() =>
        this.db.all<Whole>(SQL.entries, collection, Date.now(), first, PAGE_SIZE),
      );
      for (const [key, value, expiry, tags] of page) {
        yield {
          key: textOf(key),
          value: textOf(value),
          ...expiryField(expiry),
          tags: JSON.parse(tags) as string[],
        };
      }
      const last = page.at(-1);
      if (!last) return;
      first = successor(textOf(last[0]));
    }
  }

  increment(key: string, by: number, windowMs: number): Promise<Counter> {
    return this.#write(() => {
      const now = Date.now();
      const counter = this.db.one<[number, number]>(SQL.increment, key, by, expiryOf(now + windowMs), now);
      if (!counter) throw new Error('a counter was not written');
      return { count: counter[0], expiresAt: counter[1] };
    });
  }

  headings(collection: string): Promise<RowHeading[]> {
    return this.db.attempt(() =>
      this.db
        .all<[Bytes, string]>(SQL.headings, collection, Date.now())
        .map(([key, tags]) => ({ key: textOf(key), tags: JSON.parse(tags) as string[] })),
    );
  }

  flush(): Promise<void> {
    return this.wal.flush();
  }

  async sweep(): Promise<void> {
    for (const collection of await this.collections()) {
      await this.#inBatches(() => this.#deleteExpired(collection));
    }
    await this.#inBatches(() => this.db.run(SQL.sweepCounters, Date.now(), DELETES_PER_BATCH));
    if (this.#logHoldsOldValues) this.#logHoldsOldValues = !(await this.db.checkpoint());
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    try {
      // As after a write, so that a file that has gone since the last one is noticed.
      this.wal.noteWrite();
      await this.flush();
      // The driver lets go of the file only when its statements are collected, so SQLite's own last checkpoint
      // may never come. Should this one fail, the log still holds everything.
      await this.db.checkpoint().catch(() => false);
    } finally {
      this.db.close();
      await this.wal.close();
    }
  }

  #write<Result>(work: () => Result): Promise<Result> {
    return this.db.transaction('IMMEDIATE', () => {
      this.wal.requireWritable();
      return work();
    });
  }

  async #inBatches(deleteSome: () => number): Promise<void> {
    while (!this.#closing && (await this.#write(deleteSome)) === DELETES_PER_BATCH) await yieldToRequests();
  }

  #number(sql: string, ...parameters: (string | number)[]): number {
    return this.db.one<[number]>(sql, ...parameters)?.[0] ?? 0;
  }

  #deleteExpired(collection: string): number {
    const rows = this.db.all<[number, Bytes, string]>(SQL.expired, collection, Date.now(), DELETES_PER_BATCH);
    for (const [id, key, tags] of rows) this.#delete(collection, id, textOf(key), tags);
    return rows.length;
  }

  #delete(collection: string, id: number, key: string, tags: string): void {
    this.db.run(SQL.delete, id);
    this.#retag(collection, key, tags);
  }

  #retag(collection: string, key: string, storedTags: string, tags: readonly string[] = []): void {
    const before = new Set(JSON.parse(storedTags) as string[]);
    const after = new Set(tags);
    for (const tag of before) if (!after.has(tag)) this.db.run(SQL.untag, collection, tag, key);
    for (const tag of after) if (!before.has(tag)) this.db.run(SQL.tag, collection, tag, key);
  }
}
