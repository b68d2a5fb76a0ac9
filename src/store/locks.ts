import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../connectors/failure.ts';
import type { Store } from './store.ts';
import { Table } from './table.ts';

/** How long a process that dies with a lock holds up the next. */
const LONGEST_HOLD_MS = 30_000;
const MAX_IN_LINE = 10;
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [10, 250];

/** Lets requests about one thing run one after another, also on different replicas. */
export class Locks {
  readonly #table: Table<number>;
  readonly #inLine = new Map<string, number>();

  constructor(
    store: Store,
    private readonly now: () => number,
  ) {
    this.#table = new Table(store, 'turns', { expiresAt: (end) => end });
  }

  async withLock<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const version = await this.#waitFor(key);
    try {
      return await work();
    } finally {
      // The lock lapses by itself, and the work's own outcome matters more.
      await this.#table.take(key, version).catch(() => undefined);
    }
  }

  async #waitFor(key: string): Promise<string> {
    const ahead = this.#inLine.get(key) ?? 0;
    if (ahead >= MAX_IN_LINE) {
      throw new Failure('bad_request', 'too_many_repeats', `${ahead} requests wait for this step already`, {
        advice: 'This step is still under way. Wait a moment, then reload this page.',
      });
    }
    this.#inLine.set(key, ahead + 1);
    try {
      for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
        const version = await this.#table.put(key, this.now() + LONGEST_HOLD_MS, null);
        if (version) return version;
        await sleep(pause);
      }
    } finally {
      const left = (this.#inLine.get(key) ?? 1) - 1;
      if (left > 0) this.#inLine.set(key, left);
      else this.#inLine.delete(key);
    }
  }
}
