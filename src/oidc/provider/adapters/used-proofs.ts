import type { AdapterPayload } from 'oidc-provider';
import { Failure } from '../../../../connectors/failure.ts';
import { Ration } from '../../../store/frugal.ts';
import type { Store } from '../../../store/store.ts';
import { Table } from '../../../store/table.ts';
import { HttpFailure } from '../../../web/http-failure.ts';
import { sourceOf } from '../../../web/request-state.ts';
import { errors } from '../library.ts';
import { currentContext, providerRequestOf } from '../request.ts';

/** From here on, each source has an allowance. */
const CROWDED = 200_000;
const FULL = 400_000;
const ALLOWANCE = 1200;
const WINDOW_MS = 60_000;
const MARKS_PER_COUNT = 500;
const COUNT_LASTS_MS = 10_000;
const FRUGAL_MARKS_A_MINUTE = 240;

/** The DPoP proofs that were used. To drop a mark early would let its proof be replayed, so new ones are refused. */
export class UsedProofs {
  readonly #table: Table<{ exp?: number }>;
  readonly #ration: Ration;
  readonly #counted = { marks: 0, until: 0, usesLeft: 0 };

  constructor(
    private readonly store: Store,
    private readonly now: () => number,
  ) {
    this.#table = new Table(store, 'dpop-proofs', { expiresAt: ({ exp = 0 }) => exp * 1000 });
    this.#ration = new Ration(store, 'DPoP proofs', FRUGAL_MARKS_A_MINUTE);
  }

  /** Refuses a proof that has a mark. The write decides, since a read would let racing requests through. */
  async upsert(id: string, { exp }: AdapterPayload): Promise<void> {
    const ctx = currentContext();
    const request = providerRequestOf(ctx);
    if (request.proofId === id) return;
    const source = sourceOf(ctx);
    this.#ration.spend(source);
    // The ration keeps a frugal store far from crowded.
    const marks = this.store.frugal ? 0 : await this.#roughCount();
    if (marks >= CROWDED && (await this.store.increment(`dpop:${source}`, 1, WINDOW_MS)).count > ALLOWANCE) {
      throw new HttpFailure(
        429,
        'rate_limited',
        `over ${ALLOWANCE} DPoP proofs a minute, in a crowded store`,
        {
          error: 'temporarily_unavailable',
          advice: 'Too many DPoP proofs came from your network. Try again in a minute.',
          routine: true,
        },
      );
    }
    if (marks >= FULL) {
      throw new Failure('unavailable', 'dpop_marks_full', `${FULL} used DPoP proofs have not yet expired`);
    }
    if (!(await this.#table.create(id, { exp })))
      throw new errors.InvalidDpopProof('DPoP proof was used before');
    request.proofId = id;
  }

  async #roughCount(): Promise<number> {
    const counted = this.#counted;
    if (counted.usesLeft-- <= 0 || counted.until <= this.now()) {
      Object.assign(counted, { usesLeft: MARKS_PER_COUNT, until: this.now() + COUNT_LASTS_MS });
      counted.marks = await this.#table.count();
    }
    return counted.marks;
  }
}
