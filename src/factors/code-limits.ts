import type { Clock } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import { AttemptCounter, MINUTE } from '../web/attempt-limit.ts';

// Only someone who passed the first factor can spend these, so they may be counted by person.
const WRONG_CODES = [
  { name: 'wrong codes in 15 minutes', tries: 10, windowMs: 15 * MINUTE },
  { name: 'wrong codes in a day', tries: 30, windowMs: 24 * 60 * MINUTE },
];
const MAILS = { name: 'unused mailed codes', tries: 5, windowMs: 15 * MINUTE };

export function codeLimits(
  parts: { store: Store; now: Clock },
  connectorId: string,
  userId: string,
): { guesses: AttemptCounter[]; mails: AttemptCounter } {
  return {
    guesses: WRONG_CODES.map((limit) => new AttemptCounter(parts, limit, connectorId, userId)),
    mails: new AttemptCounter(parts, MAILS, connectorId, userId),
  };
}
