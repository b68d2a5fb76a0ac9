import { Ration } from '../store/frugal.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import type { OpenTrace } from './open-trace.ts';

export interface Trace extends OpenTrace {
  outcome: 'success' | 'failure';
  endedAt: number;
}

type Kept = Trace & { source?: string };

const withoutSource = ({ source: _source, ...trace }: Kept): Trace => trace;

const KEPT_FOR_MS = 3 * 24 * 3600_000;
const KEPT_OF_EACH_OUTCOME = 2000;
/** A frugal store is given only failures, and few. */
const FRUGAL = { kept: 200, perMinute: 30 };

/** Finished traces. Outcomes are kept apart, so that a busy morning cannot push out the failures. */
export class Traces {
  readonly #tables: Record<Trace['outcome'], Table<Kept>>;
  readonly #ration: Ration;

  constructor(
    private readonly store: Store,
    private readonly now: () => number,
  ) {
    this.#ration = new Ration(store, 'traces', FRUGAL.perMinute);
    const rows = store.frugal ? FRUGAL.kept : KEPT_OF_EACH_OUTCOME;
    const options = {
      capacity: { rows, sourceOf: (trace: Kept) => trace.source },
      expiresAt: (trace: Trace) => trace.endedAt + KEPT_FOR_MS,
    };
    this.#tables = {
      success: new Table(store, 'traces-success', options),
      failure: new Table(store, 'traces-failure', options),
    };
  }

  async save(trace: OpenTrace, outcome: Trace['outcome'], source: string): Promise<void> {
    if (this.store.frugal && (outcome === 'success' || !this.#ration.allows(source))) return;
    await this.#tables[outcome].put(trace.reference, { ...trace, outcome, endedAt: this.now(), source });
  }

  /** A login that failed and was then retried has both outcomes. The failure is what gets asked about. */
  async get(reference: string): Promise<Trace | undefined> {
    const kept = (await this.#tables.failure.get(reference)) ?? (await this.#tables.success.get(reference));
    return kept && withoutSource(kept);
  }

  /** In no order. */
  async *all(): AsyncGenerator<Trace> {
    for (const table of Object.values(this.#tables))
      for await (const { value } of table.scan()) yield withoutSource(value);
  }

  /** The newest trace of one person. */
  async latest(person: { connectorId: string; userId: string }): Promise<Trace | undefined> {
    let newest: Trace | undefined;
    for await (const trace of this.all()) {
      const theirs = trace.connectorId === person.connectorId && trace.userId === person.userId;
      if (theirs && trace.endedAt >= (newest?.endedAt ?? 0)) newest = trace;
    }
    return newest;
  }
}
