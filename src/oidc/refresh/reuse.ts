import type { Context } from 'koa';
import { messageOf } from '../../../connectors/failure.ts';
import type { Clock, Logger } from '../../../connectors/services.ts';
import { hashSecret } from '../../store/secrets.ts';
import type { Grant } from '../grant.ts';
import type { Grants } from '../grants.ts';
import { invalidGrant } from '../refusals.ts';
import { followed } from './chain.ts';
import type { Refreshable } from './chain.ts';

/**
 * - `current`: the token that is now valid.
 * - `repeat`: spent within `reuseInterval`. It gets the valid token, with no upstream call.
 * - `retry`: spent earlier, but the reply never left us. It gets the valid token, with an upstream call.
 */
export interface Use {
  kind: 'current' | 'repeat' | 'retry';
  current: string;
  /** The valid token has reached the client before. */
  delivered: boolean;
}

interface Parts {
  reuseInterval: number;
  receipts: Grants['receipts'];
  log: Logger;
  now: Clock;
}

/** Tells a client that asks again from a thief who replays a spent refresh token. */
export class Reuse {
  constructor(private readonly parts: Parts) {}

  async useOf(found: Refreshable, token: string): Promise<Use> {
    const { grant, chain } = found;
    const { reuseInterval, receipts, now } = this.parts;
    if (hashSecret(token) === chain.hash) return { kind: 'current', current: token, delivered: true };
    const spent = followed(found, token);
    if (spent) {
      const receipt = await receipts.get(grant.id);
      const deliveredAt = receipt?.hash === chain.hash ? receipt.at : undefined;
      const since = (spent.isLatest ? deliveredAt : undefined) ?? spent.spentAt;
      const use = { current: spent.current, delivered: deliveredAt !== undefined };
      if (now() - since < reuseInterval) return { kind: 'repeat', ...use };
      if (spent.isLatest && !use.delivered) return { kind: 'retry', ...use };
    }
    const detail = "a spent refresh token came back, so this login's tokens are now revoked";
    throw invalidGrant('refresh_reused', detail, 'verdict');
  }

  /** Until this receipt is stored, the token before `token` stays usable: a crash cannot strand the client. */
  confirmDelivery({ res }: Context, grant: Grant, token: string): void {
    const { receipts, log, now } = this.parts;
    res.once('finish', () => {
      if (res.statusCode !== 200) return;
      receipts
        .put(grant.id, { hash: hashSecret(token), at: now(), expiresAt: grant.expiresAt })
        .catch((error: unknown) =>
          log.warn('a refresh receipt was not stored', { detail: messageOf(error) }),
        );
    });
  }
}
