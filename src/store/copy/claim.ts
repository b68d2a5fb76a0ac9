import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend } from '../backend.ts';
import { CoalescedJob } from '../coalesced-job.ts';
import { type Status, STATUS, statusTable } from '../status.ts';

const RENEW_MS = 1000;
/** A write begins only this soon after a renewal, so that it ends before the claim can lapse. */
const TRUST_MS = 4000;
/** A claim that is not renewed for this long belongs to a copy that died. No two hosts' clocks are compared. */
const LAPSE_MS = 10_000;
const LOOK_MS = 250;

async function holdsRows(backend: Backend): Promise<boolean> {
  for (const collection of await backend.collections()) {
    if ((await backend.count(collection)) > 0) return true;
  }
  return false;
}

async function lapses(backend: Backend, version: string): Promise<boolean> {
  for (let waited = 0; waited < LAPSE_MS; waited += LOOK_MS) {
    await sleep(LOOK_MS);
    if ((await statusTable(backend).find(STATUS))?.version !== version) return false;
  }
  return true;
}

/** One copy's sole right to write to its target. */
export class Claim {
  readonly #writes = new CoalescedJob(() => this.#write());
  #status: Status = 'copying';
  #renewedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  private constructor(
    private readonly target: Backend,
    private version: string | null,
  ) {}

  /** Undefined, with nothing changed, for a target that is in use. */
  static async acquire(target: Backend, tell: (line: string) => void): Promise<Claim | undefined> {
    // In this order, rows without a status are never a copy's.
    const hasRows = await holdsRows(target);
    const found = await statusTable(target).find(STATUS);
    if (found ? found.value === 'in-use' : hasRows) return undefined;
    if (found?.value === 'copying') {
      tell(`waiting up to ${LAPSE_MS / 1000} s to see whether an earlier copy still runs`);
      if (!(await lapses(target, found.version))) {
        throw new Error('another copy is writing to the target; let it finish');
      }
    }
    const claim = new Claim(target, found?.version ?? null);
    await claim.hold();
    claim.#timer = setInterval(() => void claim.#writes.request().catch(() => undefined), RENEW_MS).unref();
    return claim;
  }

  /** Call before each write. It throws once the claim is lost, as it may be after a long pause. */
  async hold(): Promise<void> {
    while (Math.abs(Date.now() - this.#renewedAt) >= TRUST_MS) await this.#writes.request();
  }

  end(status: Exclude<Status, 'copying'>): Promise<void> {
    clearInterval(this.#timer);
    this.#status = status;
    return this.#writes.request();
  }

  async #write(): Promise<void> {
    const begunAt = Date.now();
    const version = await statusTable(this.target).put(STATUS, this.#status, this.version);
    if (!version) throw new Error('a server or another copy has taken the target');
    this.version = version;
    await this.target.flush();
    this.#renewedAt = begunAt;
  }
}
