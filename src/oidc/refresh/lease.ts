import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../../connectors/failure.ts';
import { randomSecret } from '../../store/secrets.ts';
import type { Stored, Table } from '../../store/table.ts';

export type Leasable<Value> = Value & { lease?: { holder: string; until: number } };

/** After a crash, the next refresh waits at most this long. A holder that lives renews its lease. */
const LEASE_MS = 4000;
const RENEW_MS = 1000;
/** Most refreshes end sooner than this after an amendment, and so save a write. */
const AMEND_MS = 25;
const PATIENCE_MS = 20_000;

const busy = (detail: string): Failure => new Failure('unavailable', 'refresh_busy', detail);

/** Repeats `attempt` while it finds the row leased, which it says by returning undefined. */
export async function locked<Result>(attempt: () => Promise<Result | undefined>): Promise<Result> {
  for (let waited = 0, pause = 10; waited < PATIENCE_MS; waited += pause, pause = Math.min(pause * 2, 200)) {
    const result = await attempt();
    if (result !== undefined) return result;
    await sleep(pause);
  }
  throw busy('another request is still refreshing this login');
}

/** The sole right, across replicas, to use the upstream refresh token in one row. */
export class Lease<Value extends object> {
  /** The holder before this one died at work, and may have used the token up. */
  readonly interrupted: boolean;
  readonly #holder = randomSecret();
  #row: Stored<Leasable<Value>>;
  #amendment = (value: Value): Value => value;
  #timer: NodeJS.Timeout | undefined;
  #renewal: Promise<unknown> = Promise.resolve();
  #ended = false;

  private constructor(
    private readonly table: Table<Leasable<Value>>,
    row: Stored<Leasable<Value>>,
    private readonly now: () => number,
  ) {
    this.#row = row;
    this.interrupted = row.value.lease !== undefined;
  }

  /** Undefined when another request holds the row, or has changed it since it was read. */
  static async take<Value extends object>(
    table: Table<Leasable<Value>>,
    row: Stored<Leasable<Value>>,
    now: () => number,
  ): Promise<Lease<Value> | undefined> {
    if (row.value.lease && row.value.lease.until > now()) return undefined;
    const lease = new Lease(table, row, now);
    if (!(await lease.#put(lease.#held(row.value)))) return undefined;
    lease.#renewIn(RENEW_MS);
    return lease;
  }

  /** A change that is stored soon, and whatever the outcome. */
  amend(change: (value: Value) => Value): void {
    this.#amendment = change;
    this.#renewIn(AMEND_MS);
  }

  /** Stores the change and frees the row. Undefined when the row was deleted meanwhile. */
  async commit(change: (value: Value) => Value): Promise<Value | undefined> {
    await this.#end();
    return this.#write((value) => ({ ...change(value), lease: undefined }));
  }

  /** Frees the row after a failure. If even that fails, the lease runs out. */
  async abandon(): Promise<void> {
    if (this.#ended) return;
    await this.#end();
    // What an interruption did to the token is still unknown, so the next holder must hear of it too.
    const lease = this.interrupted ? { holder: '', until: 0 } : undefined;
    await this.#write((value) => ({ ...value, lease })).catch(() => undefined);
  }

  async #end(): Promise<void> {
    this.#ended = true;
    clearTimeout(this.#timer);
    await this.#renewal;
  }

  #held(value: Value): Leasable<Value> {
    return { ...value, lease: { holder: this.#holder, until: this.now() + LEASE_MS } };
  }

  #renewIn(ms: number): void {
    clearTimeout(this.#timer);
    if (this.#ended) return;
    this.#timer = setTimeout(() => {
      this.#renewal = this.#renewal
        .then(() => this.#write((value) => this.#held(value)))
        .catch(() => undefined);
      this.#renewIn(RENEW_MS);
    }, ms).unref();
  }

  async #write(change: (value: Value) => Leasable<Value>): Promise<Value | undefined> {
    while (!(await this.#put(change(this.#amendment(this.#row.value))))) {
      const row = await this.table.find(this.#row.key);
      if (!row) return undefined;
      if (row.value.lease?.holder !== this.#holder) throw busy('the refresh stalled, and another took over');
      this.#row = row;
    }
    return this.#row.value;
  }

  async #put(value: Leasable<Value>): Promise<boolean> {
    const { key } = this.#row;
    const version = await this.table.put(key, value, this.#row.version);
    if (version) this.#row = { key, value, version };
    return version !== undefined;
  }
}
