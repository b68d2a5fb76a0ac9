import { MemoryStore } from '../memory/memory-store.ts';
import type { Counter, Counters } from '../store.ts';

const MAX_OF_ONE_WINDOW = 100_000;

/**
 * Each length of window has a pool of its own, so a counter gives way only to a whole pool of newer ones.
 * To refuse when full would let a flood lock everyone out.
 */
export class LocalCounters implements Counters {
  readonly #pools = new Map<number, MemoryStore>();

  constructor(private readonly poolSize = MAX_OF_ONE_WINDOW) {}

  increment(key: string, by: number, windowMs: number): Promise<Counter> {
    const pool = this.#pools.get(windowMs) ?? new MemoryStore(this.poolSize);
    this.#pools.set(windowMs, pool);
    return pool.increment(key, by, windowMs);
  }

  async sweep(): Promise<void> {
    for (const pool of this.#pools.values()) await pool.sweep();
  }
}
