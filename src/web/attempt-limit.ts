import type { Clock } from '../../connectors/services.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Counters } from '../store/store.ts';
import { HttpFailure } from './http-failure.ts';

export const MINUTE = 60_000;

export interface Limit {
  name: string;
  tries: number;
  /** From the first try. Refused tries do not prolong it. */
  windowMs: number;
}

export class Throttled extends HttpFailure {
  readonly retryAfterSeconds: number;

  constructor({ name, tries }: Limit, waitMs: number, repeated: boolean) {
    const minutes = Math.max(1, Math.ceil(waitMs / MINUTE));
    const [amount, unit] = minutes > 90 ? [Math.ceil(minutes / 60), 'hour'] : [minutes, 'minute'];
    super(429, 'too_many_attempts', `the limit of ${tries} ${name} is reached`, {
      advice: `Too many attempts. Try again in ${amount} ${unit}${amount === 1 ? '' : 's'}.`,
      error: 'temporarily_unavailable',
      routine: repeated,
    });
    this.retryAfterSeconds = Math.max(1, Math.ceil(waitMs / 1000));
  }
}

/**
 * The tries that one subject has left. A try is counted before it is judged, and given back if it was right,
 * so parallel guesses on all replicas that share the counters cannot exceed the limit.
 */
export class AttemptCounter {
  readonly #key: string;

  constructor(
    private readonly parts: { store: Counters; now: Clock },
    private readonly limit: Limit,
    ...subject: string[]
  ) {
    this.#key = `tries:${hashSecret(JSON.stringify([limit.name, ...subject]))}`;
  }

  /** Returns the number of this try. */
  async count(): Promise<number> {
    return (await this.#add(1)).count;
  }

  /** Throws `Throttled` when this try is one too many. */
  async spend(tries = this.limit.tries): Promise<void> {
    const { count, expiresAt } = await this.#add(1);
    if (count <= tries) return;
    throw new Throttled({ ...this.limit, tries }, expiresAt - this.parts.now(), count > tries + 1);
  }

  async giveBack(): Promise<void> {
    await this.#add(-1);
  }

  async used(): Promise<number> {
    return (await this.#add(0)).count;
  }

  async restore(): Promise<void> {
    await this.#add(-(await this.used()));
  }

  #add(tries: number): Promise<{ count: number; expiresAt: number }> {
    return this.parts.store.increment(this.#key, tries, this.limit.windowMs);
  }
}
