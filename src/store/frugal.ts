import { Failure } from '../../connectors/failure.ts';
import type { Counters, Store } from './store.ts';

const MINUTE = 60_000;

/** For what strangers make us count. A frugal store keeps those counters apart for each replica. */
export const cheapCounters = (store: Store): Counters => store.frugal?.counters ?? store;

/**
 * How often strangers can make this replica write to a frugal store, or list it. Of twice `perMinute`, a source
 * may take as many as it leaves for the others: `perMinute` if it is alone, and half of that after one flood.
 * Another `perMinute` are kept for sources that have taken little, so that only dozens can shut everyone out.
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
    if (isModest ? this.#used >= 3 * this.perMinute : own >= 2 * this.perMinute - this.#used) return false;
    this.#bySource.set(source, own + 1);
    this.#used++;
    return true;
  }

  spend(source?: string): void {
    if (this.allows(source)) return;
    const message = `this source has had its share of ${this.what}, at most ${this.perMinute} a minute on this type of store; behind a proxy, set web.clientRemoteIP`;
    throw new Failure('unavailable', 'store_rationed', message, {
      advice: 'Too many requests came at once. Try again in a minute.',
    });
  }
}
