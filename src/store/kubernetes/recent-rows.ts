import type { Row } from '../store.ts';

/** The rows of the collections whose lists may lag, so that a login need not wait for a list. */
export class RecentRows {
  readonly #known = new Map<string, { rows: Promise<Row[]>; at: number }>();

  constructor(private readonly list: (collection: string) => Promise<Row[]>) {}

  of(collection: string, lagMs: number): Promise<Row[]> {
    const known = this.#known.get(collection);
    if (known && performance.now() - known.at <= lagMs) return known.rows;
    const rows = this.list(collection);
    this.#known.set(collection, { rows, at: performance.now() });
    rows.catch(() => this.forget(collection));
    return rows;
  }

  /** Call after a write, which this process's next list must show. */
  forget(collection: string): void {
    this.#known.delete(collection);
  }

  /** Call after a read, so that the next list does not bring back an older version. */
  compare(collection: string, key: string, version: string | undefined): void {
    const check = (rows: Row[]): void => {
      if (rows.some((row) => row.key === key && row.version !== version)) this.forget(collection);
    };
    this.#known.get(collection)?.rows.then(check, () => undefined);
  }

  /** The old rows are given until the new ones are in. */
  async renew(): Promise<void> {
    for (const [collection, known] of this.#known) {
      const at = performance.now();
      const rows = await this.list(collection);
      Object.assign(known, { rows: Promise.resolve(rows), at });
    }
  }
}
