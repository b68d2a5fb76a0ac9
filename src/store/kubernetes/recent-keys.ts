/** The keys of the collections whose lists may lag, so that a login need not wait for a list. */
export class RecentKeys {
  readonly #known = new Map<string, { keys: Promise<string[]>; at: number }>();

  constructor(private readonly list: (collection: string) => Promise<string[]>) {}

  of(collection: string, lagMs: number): Promise<string[]> {
    const known = this.#known.get(collection);
    if (known && performance.now() - known.at <= lagMs) return known.keys;
    const keys = this.list(collection);
    this.#known.set(collection, { keys, at: performance.now() });
    keys.catch(() => this.forget(collection));
    return keys;
  }

  /** Call after a write, which this process's next list must show. */
  forget(collection: string): void {
    this.#known.delete(collection);
  }

  /** The old keys are given until the new ones are in. */
  async renew(): Promise<void> {
    for (const [collection, known] of this.#known) {
      const at = performance.now();
      const keys = await this.list(collection);
      Object.assign(known, { keys: Promise.resolve(keys), at });
    }
  }
}
