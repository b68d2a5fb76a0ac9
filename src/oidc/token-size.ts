import { Failure } from '../../connectors/failure.ts';
import type { Clock, Logger } from '../../connectors/services.ts';
import { MAX_TOKEN_BYTES } from '../web/size-limits.ts';
import type { Issuance } from './issuance.ts';

/** What a cookie holds. Many proxies allow little more for a header. */
const COMFORTABLE_BYTES = 4096;
const WARNING_PAUSE_MS = 3_600_000;

const FIX = "list the groups that the app needs in the client's groupsFilter";

/** Warns of tokens that other software may refuse, and stops those that we would refuse ourselves. */
export class TokenSize {
  /** By client id. */
  readonly #quietUntil = new Map<string, number>();

  constructor(
    private readonly log: Logger,
    private readonly now: Clock,
  ) {}

  check(
    reply: { access_token?: string; id_token?: string },
    { grant: { clientId }, user: { groups } }: Issuance,
  ): void {
    const { log, now } = this;
    const bytes = Math.max(reply.access_token?.length ?? 0, reply.id_token?.length ?? 0);
    if (bytes <= COMFORTABLE_BYTES) return;
    const fields = { bytes, group_count: Array.isArray(groups) ? groups.length : 0 };
    if (bytes > MAX_TOKEN_BYTES) {
      throw new Failure('refused', 'token_too_large', `the token is over ${MAX_TOKEN_BYTES} bytes; ${FIX}`, {
        fields,
      });
    }
    if (now() < (this.#quietUntil.get(clientId) ?? 0)) return;
    this.#quietUntil.set(clientId, now() + WARNING_PAUSE_MS);
    log.warn('a token is over 4 KB', {
      client_id: clientId,
      ...fields,
      detail: `cookies and proxies may not hold it; ${FIX}`,
    });
  }
}
