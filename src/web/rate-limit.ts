import type { Context } from 'koa';
import type { Clock, Logger } from '../../connectors/services.ts';
import { cheapCounters } from '../store/frugal.ts';
import type { Store } from '../store/store.ts';
import { isLoopback, subscriberOf } from './client-address.ts';
import type { WebConfig } from './config.ts';
import { HttpFailure } from './http-failure.ts';
import { stateOf } from './request-state.ts';

const WINDOW_MS = 60_000;
const SHARES_PER_LIMIT = 100;
const MAX_REMEMBERED = 20_000;

/** Part of an address's allowance that this replica has drawn from the store. */
interface Share {
  left: number;
  until: number;
  /** The store has no more to give in this window. */
  exhausted: boolean;
  drawing?: Promise<void>;
}

/** One limit for all replicas, unless the store is frugal. Each draws a hundredth at a time, so few requests wait. */
export class RateLimit {
  readonly #shares = new Map<string, Share>();

  constructor(
    private readonly limits: WebConfig['rateLimit'],
    private readonly parts: { store: Store; log: Logger; now: Clock },
  ) {}

  async count(ctx: Context, kind: 'pages' | 'api'): Promise<void> {
    const limit = this.limits[kind];
    const { clientAddress } = stateOf(ctx);
    if (limit === 0 || isLoopback(clientAddress)) return;

    const key = `rate:${kind}:${subscriberOf(clientAddress)}`;
    const share = this.#shareOf(key);
    while (share.left === 0 && !share.exhausted) {
      await (share.drawing ??= this.#draw(key, share, limit).finally(() => delete share.drawing));
    }
    if (share.left > 0) {
      share.left--;
      return;
    }

    ctx.set('Retry-After', String(Math.max(1, Math.ceil((share.until - this.parts.now()) / 1000))));
    throw new HttpFailure(429, 'rate_limited', `over web.rateLimit.${kind}`, {
      error: 'temporarily_unavailable',
      advice: 'Too many requests came from your network. Try again in a minute.',
      routine: true,
    });
  }

  #shareOf(key: string): Share {
    const now = this.parts.now();
    const known = this.#shares.get(key);
    if (known && known.until > now) return known;
    if (this.#shares.size >= MAX_REMEMBERED) this.#shares.clear();
    const share = { left: 0, until: now + WINDOW_MS, exhausted: false };
    this.#shares.set(key, share);
    return share;
  }

  async #draw(key: string, share: Share, limit: number): Promise<void> {
    const size = Math.ceil(limit / SHARES_PER_LIMIT);
    const { count, expiresAt } = await cheapCounters(this.parts.store).increment(key, size, WINDOW_MS);
    share.left = Math.max(0, Math.min(size, limit - (count - size)));
    share.until = expiresAt;
    share.exhausted = share.left === 0;
    if (share.exhausted) this.parts.log.warn('rate limit reached', { counter: key, limit });
  }
}
