import { Failure } from '../../../connectors/failure.ts';
import { type Backend, type Entry, expiryField, expiryOf, versionSource } from '../backend.ts';
import { CoalescedJob } from '../coalesced-job.ts';
import type { Counter, ListOptions, Row, RowHeading, WriteOptions } from '../store.ts';
import type { KubernetesApi } from './api.ts';
import { LocalCounters } from './local-counters.ts';
import { RecentRows } from './recent-rows.ts';
import { type FoundRow, type FullRow, liveRows, nameOf, rowsOutside } from './row-object.ts';
import { RowObjects } from './row-objects.ts';

const COUNTERS = 'narthex_counters';
const MAX_ATTEMPTS = 50;
const MAX_REMEMBERED = 2000;
/** Beyond this many rows, a list that may lag does not read each of them again. */
const MAX_READ_SINGLY = 10;
const SAMPLE_SIZE = 100;

const live = (row: FoundRow | undefined): FoundRow | undefined =>
  row && row.expiresAt > Date.now() ? row : undefined;

const plain = ({ key, value, version }: FullRow): Row => ({ key, value, version });

const contention = (collection: string): Failure =>
  new Failure('unavailable', 'store_contention', `too many competing writes to ${collection}`);

/** One object for each row. The server selects by label, and this process sorts. */
export class KubernetesStore implements Backend {
  readonly frugal = { counters: new LocalCounters() };
  readonly #objects: RowObjects;
  readonly #nextVersion = versionSource();
  readonly #sweeps = new CoalescedJob(() => this.#objects.deleteExpired());
  /** By object name, so that a write need not read again what its caller has just read. */
  readonly #seen = new Map<string, Pick<FoundRow, 'version' | 'resourceVersion' | 'expiresAt'>>();
  readonly #recent = new RecentRows((collection) => this.#gather(collection, undefined, plain));

  constructor(private readonly api: KubernetesApi) {
    this.#objects = new RowObjects(api);
  }

  async get(collection: string, key: string): Promise<Row | undefined> {
    const row = live(await this.#objects.read(collection, key));
    if (row) this.#remember(row, row.resourceVersion);
    this.#recent.compare(collection, key, row?.version);
    return row && plain(row);
  }

  async put(
    collection: string,
    key: string,
    value: string,
    { expiresAt, tags = [], ifVersion }: WriteOptions = {},
  ): Promise<string | undefined> {
    const row = {
      collection,
      key,
      value,
      tags,
      version: this.#nextVersion(),
      expiresAt: expiryOf(expiresAt),
    };
    // The first try guesses what is there: the row as it was last seen, or none.
    const seen = ifVersion === null ? undefined : this.#seen.get(nameOf(collection, key));
    const canGuess =
      typeof ifVersion !== 'string' || (seen?.version === ifVersion && seen.expiresAt > Date.now());
    if (canGuess && (await this.#write(row, seen?.resourceVersion))) return row.version;
    const written = await this.#change(collection, key, (current) =>
      ifVersion === undefined || ifVersion === (current?.version ?? null) ? row : undefined,
    );
    return written?.version;
  }

  async take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const row = live(await this.#objects.read(collection, key));
      if (!row || (ifVersion !== undefined && ifVersion !== row.version)) return undefined;
      if (!(await this.#objects.delete(nameOf(collection, key), row.resourceVersion))) continue;
      this.#recent.forget(collection);
      return plain(row);
    }
    throw contention(collection);
  }

  async rewrite(collection: string, key: string, version: string, value: string): Promise<void> {
    await this.#change(collection, key, (row) => (row?.version === version ? { ...row, value } : undefined));
  }

  async list(collection: string, options: ListOptions = {}): Promise<Row[]> {
    const { tag, after, offset = 0, limit = Infinity, lagMs } = options;
    const rows =
      lagMs && tag === undefined ? this.#recentRows(collection, lagMs) : this.#gather(collection, tag, plain);
    const start = after === undefined ? undefined : Buffer.from(after);
    return (await rows)
      .map((row) => ({ row, bytes: Buffer.from(row.key) }))
      .filter(({ bytes }) => !start || bytes.compare(start) > 0)
      .toSorted((a, b) => a.bytes.compare(b.bytes))
      .slice(offset, offset + limit)
      .map(({ row }) => row);
  }

  async count(collection: string, tag?: string): Promise<number> {
    return (await this.#gather(collection, tag, () => true)).length;
  }

  async headings(collection: string): Promise<RowHeading[]> {
    const rows = await this.#gather(collection, undefined, (row) => ({ ...row, value: '' }));
    return rows
      .toSorted((a, b) => a.expiresAt - b.expiresAt)
      .map(({ key, tags }) => ({ key, tags: [...tags] }));
  }

  async *entries(collection: string): AsyncGenerator<Entry> {
    for await (const { key, value, expiresAt, tags } of this.#objects.select(liveRows(collection))) {
      yield { key, value, ...expiryField(expiresAt), tags: [...tags] };
    }
  }

  /** Samples the rows of collections not yet found, so that a large store is not sent whole at each start. */
  async collections(): Promise<string[]> {
    const found = new Set([COUNTERS]);
    for (;;) {
      const known = found.size;
      let sampled = 0;
      for await (const { collection } of this.#objects.select(rowsOutside([...found]), SAMPLE_SIZE)) {
        found.add(collection);
        if (++sampled === SAMPLE_SIZE) break;
      }
      if (sampled < SAMPLE_SIZE || found.size === known) return [...found].slice(1);
    }
  }

  async increment(key: string, by: number, windowMs: number): Promise<Counter> {
    let counter = { count: 0, expiresAt: 0 };
    await this.#change(COUNTERS, key, (row) => {
      const expiresAt = row?.expiresAt ?? expiryOf(Date.now() + windowMs);
      counter = { count: Number(row?.value ?? 0) + by, expiresAt };
      if (by === 0) return undefined;
      const value = `${counter.count}`;
      return { collection: COUNTERS, key, value, expiresAt, tags: [], version: this.#nextVersion() };
    });
    return counter;
  }

  /** etcd has synced a write by the time it returns. */
  async flush(): Promise<void> {}

  async sweep(): Promise<void> {
    await this.frugal.counters.sweep();
    await this.#sweeps.request();
    await this.#recent.renew();
  }

  close(): Promise<void> {
    return this.api.close();
  }

  /** Writes what `next` makes of the live row, unless that is undefined. Returns what it wrote. */
  async #change(
    collection: string,
    key: string,
    next: (current: FoundRow | undefined) => FullRow | undefined,
  ): Promise<FullRow | undefined> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const found = await this.#objects.read(collection, key);
      const row = next(live(found));
      if (!row || (await this.#write(row, found?.resourceVersion))) return row;
    }
    throw contention(collection);
  }

  async #write(row: FullRow, over: string | undefined): Promise<boolean> {
    const resourceVersion = await this.#objects.write(row, over);
    if (resourceVersion === undefined) return false;
    this.#remember(row, resourceVersion);
    this.#recent.forget(row.collection);
    return true;
  }

  #remember({ collection, key, version, expiresAt }: FullRow, resourceVersion: string): void {
    if (this.#seen.size >= MAX_REMEMBERED) this.#seen.clear();
    this.#seen.set(nameOf(collection, key), { version, resourceVersion, expiresAt });
  }

  async #gather<Part>(
    collection: string,
    tag: string | undefined,
    partOf: (row: FoundRow) => Part,
  ): Promise<Part[]> {
    const parts: Part[] = [];
    for await (const row of this.#objects.select(liveRows(collection, tag)))
      if (live(row)) parts.push(partOf(row));
    return parts;
  }

  /** The rows that a recent list found, as they are now if they are few. */
  async #recentRows(collection: string, lagMs: number): Promise<Row[]> {
    const rows = await this.#recent.of(collection, lagMs);
    if (rows.length > MAX_READ_SINGLY) return rows;
    return (await Promise.all(rows.map(({ key }) => this.get(collection, key)))).filter(
      (row) => row !== undefined,
    );
  }
}
