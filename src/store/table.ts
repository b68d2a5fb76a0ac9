import { Failure } from '../../connectors/failure.ts';
import { Capacity, sourceTag } from './capacity.ts';
import { Ration } from './frugal.ts';
import { pagesOf } from './pages.ts';
import type { ListOptions, Row, Store, WriteOptions } from './store.ts';

export interface Stored<Value> {
  key: string;
  value: Value;
  version: string;
}

export interface TableOptions<Value> {
  expiresAt?(value: Value): number | undefined;
  tags?(value: Value): string[];
  /** For rows that strangers can cause: beyond about this many, the source that holds the most loses its oldest. */
  capacity?: { rows: number; sourceOf(value: Value): string | undefined };
}

const UPDATE_ATTEMPTS = 50;
const PAGE_SIZE = 500;

/** One collection of JSON values. Their shapes are part of the store's format. */
export class Table<Value> {
  readonly #capacity: Capacity | undefined;
  readonly #ration: Ration | undefined;

  constructor(
    private readonly store: Store,
    private readonly collection: string,
    private readonly options: TableOptions<Value> = {},
  ) {
    this.#capacity = options.capacity && new Capacity(store, collection, options.capacity.rows);
    this.#ration = options.capacity && new Ration(store, `new ${collection}`);
  }

  async find(key: string): Promise<Stored<Value> | undefined> {
    const row = await this.store.get(this.collection, key);
    return row && this.#decode(row);
  }

  async get(key: string): Promise<Value | undefined> {
    return (await this.find(key))?.value;
  }

  /** Returns the new version, or undefined when `ifVersion` did not hold. */
  async put(key: string, value: Value, ifVersion?: WriteOptions['ifVersion']): Promise<string | undefined> {
    const { capacity } = this.options;
    const tags = this.options.tags?.(value) ?? [];
    if (capacity && typeof ifVersion !== 'string') {
      this.#ration?.spend(capacity.sourceOf(value));
      await this.#capacity?.makeRoom();
    }
    return this.store.put(this.collection, key, JSON.stringify(value), {
      expiresAt: this.options.expiresAt?.(value),
      tags: capacity ? [...tags, sourceTag(capacity.sourceOf(value))] : tags,
      ifVersion,
    });
  }

  /** True for exactly one of competing callers. */
  async create(key: string, value: Value): Promise<boolean> {
    return (await this.put(key, value, null)) !== undefined;
  }

  /** `change` may run more than once. When it returns undefined, nothing is written. */
  async update(
    key: string,
    change: (current: Value | undefined) => Value | undefined,
  ): Promise<Value | undefined> {
    for (let attempt = 0; attempt < UPDATE_ATTEMPTS; attempt++) {
      const current = await this.find(key);
      const next = change(current?.value);
      if (next === undefined || (await this.put(key, next, current?.version ?? null))) return next;
    }
    throw new Failure('unavailable', 'store_contention', `too many competing writes to ${this.collection}`);
  }

  async take(key: string, ifVersion?: string): Promise<Value | undefined> {
    const row = await this.store.take(this.collection, key, ifVersion);
    return row && this.#decode(row).value;
  }

  async list(options?: ListOptions): Promise<Stored<Value>[]> {
    return (await this.store.list(this.collection, options)).map((row) => this.#decode(row));
  }

  /** Every row, or every row with the tag, a page at a time. */
  async *scan(tag?: string): AsyncGenerator<Stored<Value>> {
    for await (const page of pagesOf(this.store, this.collection, { tag, size: PAGE_SIZE })) {
      yield* page.map((row) => this.#decode(row));
    }
  }

  count(tag?: string): Promise<number> {
    return this.store.count(this.collection, tag);
  }

  #decode({ key, value, version }: Row): Stored<Value> {
    return { key, value: JSON.parse(value) as Value, version };
  }
}
