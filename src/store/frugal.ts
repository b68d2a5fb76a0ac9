import { Failure } from '../../connectors/failure.ts';
import type { Counters, Store } from './store.ts';

const MINUTE = 60_000;

/** For what strangers make us count. A frugal store keeps those counters apart for each replica. */
export const cheapCounters = (store: Store): Counters => store.frugal?.counters ?? store;

/**
 * How often strangers can make this replica write to a frugal store. The first `perMinute` are open to anyone.
 * Twice as many are kept for sources that have taken little, so that a flood from a few shuts out only those.
 */
export class Ration {
  readonly #bySource = new Map<string, number>();
  #used = 0;
  #until = 0;

  constructor(
    private readonly store: Store,
    private readonly what: string,
    private readonly perMinute = 600,
  ) {}

  allows(source = ''): boolean {
    if (!this.store.frugal) return true;
    if (Date.now() >= this.#until) {
      this.#bySource.clear();
      [this.#used, this.#until] = [0, Date.now() + MINUTE];
    }
    const own = this.#bySource.get(source) ?? 0;
    const isModest = own < this.perMinute / 60;
    if (this.#used >= this.perMinute * (isModest ? 3 : 1)) return false;
    this.#bySource.set(source, own + 1);
    this.#used++;
    return true;
  }

  spend(source?: string): void {
    if (this.allows(source)) return;
    const message = `over ${this.perMinute} ${this.what} a minute, which is all that this type of store is given`;
    throw new Failure('unavailable', 'store_rationed', message, {
      advice: 'Too many requests came at once. Try again in a minute.',
    });
  }
}
