import { randomUUID } from 'node:crypto';
import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';

/** Anyone may ask, so an answer is reused for this long. */
const FRESH_MS = 1000;
/** In between, a frugal store only has to answer a read. */
const FRUGAL_WRITE_EVERY_MS = 30_000;

/** Healthy means that the store takes a write. Upstreams do not count: no restart would mend one. */
export class Health {
  readonly #key = randomUUID();
  #answer = Promise.resolve(true);
  #staleAt = 0;
  #wasHealthy = true;
  #nextWriteAt = 0;

  constructor(
    private readonly store: Store,
    private readonly log: Logger,
  ) {}

  isHealthy(): Promise<boolean> {
    if (performance.now() >= this.#staleAt) {
      this.#staleAt = Infinity;
      this.#answer = this.#probe().finally(() => (this.#staleAt = performance.now() + FRESH_MS));
    }
    return this.#answer;
  }

  async #probe(): Promise<boolean> {
    try {
      await (performance.now() < this.#nextWriteAt ? this.store.get('health', this.#key) : this.#write());
      if (!this.#wasHealthy) this.log.info('health check passes again');
      this.#wasHealthy = true;
    } catch (error) {
      if (this.#wasHealthy) this.log.error('health check failed', { detail: messageOf(error) });
      this.#wasHealthy = false;
    }
    return this.#wasHealthy;
  }

  async #write(): Promise<void> {
    await this.store.put('health', this.#key, 'true', { expiresAt: Date.now() + 60_000 });
    await this.store.flush();
    if (this.store.frugal) this.#nextWriteAt = performance.now() + FRUGAL_WRITE_EVERY_MS;
  }
}
