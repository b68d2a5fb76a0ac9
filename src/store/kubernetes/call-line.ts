import { Failure } from '../../../connectors/failure.ts';

const MAX_WAITING = 1000;

/** Lets a few calls run at once, and the rest wait in order. */
export class CallLine {
  #running = 0;
  readonly #waiting: { resolve(): void; reject(reason: unknown): void }[] = [];

  constructor(
    private readonly place: string,
    private readonly atOnce: number,
  ) {}

  /** A call that throws takes those that wait with it, so that an outage costs one time-out and not many. */
  async run<Result>(call: () => Promise<Result>): Promise<Result> {
    if (this.#waiting.length >= MAX_WAITING) {
      throw new Failure('unavailable', 'store_busy', `${MAX_WAITING} calls wait for ${this.place} already`);
    }
    if (this.#running < this.atOnce) this.#running++;
    else await new Promise<void>((resolve, reject) => this.#waiting.push({ resolve, reject }));
    try {
      return await call();
    } catch (error) {
      for (const waiter of this.#waiting.splice(0)) waiter.reject(error);
      throw error;
    } finally {
      const next = this.#waiting.shift();
      if (next) next.resolve();
      else this.#running--;
    }
  }
}
