import { type Backend, type Entry, expiryField, expiryOf, versionSource } from '../backend.ts';
import type { Counter, RowHeading, ListOptions, Row, WriteOptions } from '../store.ts';
import { Collection } from './collection.ts';

export class MemoryStore implements Backend {
  readonly #collections = new Map<string, Collection<Row>>();
  readonly #counters = new Collection<Counter>();
  readonly #nextVersion = versionSource();

  /** Beyond `maxCounters`, those nearest to their end are dropped. */
  constructor(private readonly maxCounters = Infinity) {}

  async get(collection: string, key: string): Promise<Row | undefined> {
    const row = this.#rows(collection).get(key);
    return row && { ...row };
  }

  async put(
    collection: string,
    key: string,
    value: string,
    { expiresAt, tags, ifVersion }: WriteOptions = {},
  ): Promise<string | undefined> {
    const rows = this.#rows(collection);
    if (ifVersion !== undefined && ifVersion !== (rows.get(key)?.version ?? null)) return undefined;
    const version = this.#nextVersion();
    rows.set(key, { key, value, version }, expiryOf(expiresAt), tags);
    return version;
  }

  async take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined> {
    const rows = this.#rows(collection);
    const row = rows.get(key);
    if (ifVersion !== undefined && ifVersion !== row?.version) return undefined;
    rows.delete(key);
    return row;
  }

  async rewrite(collection: string, key: string, version: string, value: string): Promise<void> {
    const row = this.#rows(collection).get(key);
    if (row?.version === version) row.value = value;
  }

  async list(collection: string, options: ListOptions = {}): Promise<Row[]> {
    return this.#rows(collection)
      .list(options)
      .map((row) => ({ ...row }));
  }

  async count(collection: string, tag?: string): Promise<number> {
    return this.#rows(collection).count(tag);
  }

  async collections(): Promise<string[]> {
    return [...this.#collections].filter(([, rows]) => rows.count() > 0).map(([name]) => name);
  }

  async *entries(collection: string): AsyncIterable<Entry> {
    for (const { value: row, expiresAt, tags } of this.#rows(collection).byExpiry()) {
      yield { key: row.key, value: row.value, ...expiryField(expiresAt), tags: [...tags] };
    }
  }

  async increment(key: string, by: number, windowMs: number): Promise<Counter> {
    let counter = this.#counters.get(key);
    if (!counter) {
      counter = { count: 0, expiresAt: expiryOf(Date.now() + windowMs) };
      if (by === 0) return counter;
      this.#counters.shrink(this.maxCounters - 1);
      this.#counters.set(key, counter, counter.expiresAt);
    }
    counter.count += by;
    return { ...counter };
  }

  async headings(collection: string): Promise<RowHeading[]> {
    return this.#rows(collection)
      .byExpiry()
      .map(({ value, tags }) => ({ key: value.key, tags: [...tags] }));
  }

  async flush(): Promise<void> {}

  async sweep(): Promise<void> {
    for (const collection of [...this.#collections.values(), this.#counters]) collection.shrink();
  }

  async close(): Promise<void> {}

  #rows(collection: string): Collection<Row> {
    let rows = this.#collections.get(collection);
    if (!rows) this.#collections.set(collection, (rows = new Collection()));
    return rows;
  }
}
