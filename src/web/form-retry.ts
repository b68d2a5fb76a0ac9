import type { Context } from 'koa';
import { Failure } from '../../connectors/failure.ts';
import { Throttled } from './attempt-limit.ts';
import type { FailureLog } from './failure-log.ts';

export interface Retry {
  problem?: string;
  status: number;
}

/** Logs a wrong or throttled attempt and says how to show its form again. Any other error is thrown on. */
export async function retryAfter(
  failures: FailureLog,
  ctx: Context,
  error: unknown,
  wrong: string,
): Promise<Retry> {
  const throttled = error instanceof Throttled;
  if (!(error instanceof Failure) || !(throttled || error.code === wrong)) throw error;
  await failures.record(ctx, error);
  if (throttled) ctx.set('Retry-After', String(error.retryAfterSeconds));
  return { problem: error.advice, status: throttled ? 429 : 401 };
}
