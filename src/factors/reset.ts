import type { Store } from '../store/store.ts';
import { codeLimits } from './code-limits.ts';
import { Enrolments } from './enrolments.ts';

/** Lets a person enrol again, and lifts their limits on codes. Returns how many enrolments they had. */
export async function resetSecondFactors(store: Store, connectorId: string, userId: string): Promise<number> {
  const { guesses, mails } = codeLimits({ store, now: Date.now }, connectorId, userId);
  await Promise.all([...guesses, mails].map((counter) => counter.restore()));
  return new Enrolments(store, connectorId, userId).removeAll();
}
