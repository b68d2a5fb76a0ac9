/** Times are epoch milliseconds. An expired row is gone for every method, swept or not. */
export interface Row {
  key: string;
  value: string;
  /** Differs after every write, also across a delete and a new write. */
  version: string;
}

/** A row without its value. */
export interface RowHeading {
  key: string;
  tags: string[];
}

export interface WriteOptions {
  /** Left out, the row stays until it is deleted. */
  expiresAt?: number;
  /** What `list` and `count` can find the row by. Replaces the row's earlier tags. */
  tags?: readonly string[];
  /** Write only if the row has this version, or, for null, only if there is no row. */
  ifVersion?: string | null;
}

export interface ListOptions {
  tag?: string;
  /** Only keys that sort after this one. */
  after?: string;
  offset?: number;
  limit?: number;
  /** Lets a frugal store miss what another process wrote this recently. */
  lagMs?: number;
}

export interface Counter {
  count: number;
  expiresAt: number;
}

export type Counters = Pick<Store, 'increment'>;

/**
 * Named collections of text rows. Every method is atomic across all processes that share the store, and
 * throws an `unavailable` Failure, quickly, when the store is down or full.
 */
export interface Store {
  /**
   * Set where each write burdens a server that others depend on, and each list reads every row. Callers then
   * spare it what they can (see frugal.ts). `counters` are in this process's bounded memory.
   */
  readonly frugal?: { counters: Counters };
  get(collection: string, key: string): Promise<Row | undefined>;
  /** Returns the new version, or undefined when `ifVersion` did not hold. */
  put(collection: string, key: string, value: string, options?: WriteOptions): Promise<string | undefined>;
  /** Deletes and returns the row. Of competing callers, exactly one gets it. */
  take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined>;
  /** In byte order of the keys. */
  list(collection: string, options?: ListOptions): Promise<Row[]>;
  count(collection: string, tag?: string): Promise<number>;
  /** Adds to a counter that starts at 0 and lasts `windowMs` from its first use. */
  increment(key: string, by: number, windowMs: number): Promise<Counter>;
  /** Of every row, the nearest to expiry first. */
  headings(collection: string): Promise<RowHeading[]>;
  /** Resolves once all earlier writes, counters aside, would survive a power cut. Called once before each reply. */
  flush(): Promise<void>;
  /** Frees the space of expired rows. */
  sweep(): Promise<void>;
  close(): Promise<void>;
}
