import { hash } from 'node:crypto';
import type { RowHeading, Store } from './store.ts';

const SOURCE_TAG = 'from:';
const WRITES_PER_CHECK = 100;
/** A trim reads every heading, so it waits until it has a share of them to drop. */
const SLACK = 1.05;
const TAKES_AT_ONCE = 50;
const MAX_FRUGAL_ROWS = 2000;

export const sourceTag = (source = ''): string =>
  SOURCE_TAG + hash('sha256', source, 'base64url').slice(0, 8);

/** The `count` rows to drop: always the one nearest to expiry of the source that holds the most. */
function surplusOf(headings: RowHeading[], count: number): string[] {
  const newer = new Map<string | undefined, number>();
  return headings
    .toReversed()
    .map(({ key, tags }) => {
      const source = tags.find((tag) => tag.startsWith(SOURCE_TAG));
      const rank = newer.get(source) ?? 0;
      newer.set(source, rank + 1);
      return { key, rank };
    })
    .toSorted((a, b) => a.rank - b.rank)
    .slice(headings.length - count)
    .map(({ key }) => key);
}

/** Holds a collection that strangers can fill near a number of rows, at the cost of whoever filled it. */
export class Capacity {
  #writes = 0;
  #trimming: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly collection: string,
    private readonly rows: number,
  ) {}

  /** Call before each write that may add a row. */
  async makeRoom(): Promise<void> {
    if (this.#writes++ % WRITES_PER_CHECK !== 0) return;
    await (this.#trimming ??= this.#trim().finally(() => (this.#trimming = undefined)));
  }

  async #trim(): Promise<void> {
    const { store, collection } = this;
    const rows = store.frugal ? Math.min(this.rows, MAX_FRUGAL_ROWS) : this.rows;
    if ((await store.count(collection)) < rows * SLACK) return;
    const headings = await store.headings(collection);
    const surplus = surplusOf(headings, Math.max(0, headings.length - rows));
    while (surplus.length > 0) {
      await Promise.all(surplus.splice(-TAKES_AT_ONCE).map((key) => store.take(collection, key)));
    }
  }
}
