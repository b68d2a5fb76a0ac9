import { hash } from 'node:crypto';
import { type Entry, NEVER } from '../backend.ts';

/** Each band of lifetimes ends this much later than it starts, which makes under 400 bands. */
const BAND_GROWTH = 1.1;

/**
 * Sums up rows, in any order and in little memory. Each band of lifetimes has its own sum, so that a row
 * that expires between two readings does not count as a change.
 */
export class Fingerprint {
  readonly #sums = new Map<number, bigint>();

  /** Two fingerprints compare only if they have the same `start`. */
  constructor(readonly start: number) {}

  add(collection: string, { key, value, expiresAt = NEVER, tags }: Entry): void {
    const digest = hash('sha256', JSON.stringify([collection, key, value, expiresAt, tags]), 'buffer');
    const band = this.#bandOf(expiresAt);
    this.#sums.set(band, (this.#sums.get(band) ?? 0n) + digest.readBigUInt64BE());
  }

  matches(other: Fingerprint): boolean {
    const expiring = this.#bandOf(Date.now());
    return [...this.#sums.keys(), ...other.#sums.keys()].every(
      (band) => band <= expiring || this.#sums.get(band) === other.#sums.get(band),
    );
  }

  #bandOf(time: number): number {
    return Math.floor(Math.log(Math.max(1, time - this.start)) / Math.log(BAND_GROWTH));
  }
}
