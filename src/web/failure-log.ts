import type { Context } from 'koa';
import { Failure, messageOf } from '../../connectors/failure.ts';
import type { Clock, Logger } from '../../connectors/services.ts';
import type { Observer } from '../telemetry/observer.ts';
import { noteTaker, shortened } from '../telemetry/open-trace.ts';
import type { Traces } from '../telemetry/trace.ts';
import { HttpFailure } from './http-failure.ts';
import { logFieldsOf, sourceOf, stateOf, traceOf } from './request-state.ts';

export const INTERNAL_ERROR = 'internal_error';

export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  const fields = { stack: error instanceof Error ? error.stack?.split('\n') : undefined };
  return new Failure('unavailable', INTERNAL_ERROR, messageOf(error), { fields });
}

/** Puts the exact cause in the log and in a trace, under the request's reference. */
export class FailureLog {
  constructor(private readonly parts: { log: Logger; traces: Traces; observer: Observer; now: Clock }) {}

  async record(ctx: Context, failure: Failure): Promise<void> {
    const { log, traces, observer, now } = this.parts;
    const trace = traceOf(ctx);
    const cause = { cause: failure.code, detail: failure.message, ...failure.fields };
    const line = { ...logFieldsOf(ctx), ...shortened({ path: ctx.path, ...cause }) };
    if (failure instanceof HttpFailure && failure.details.routine) return log.debug('request failed', line);

    const isLogin = stateOf(ctx).login !== undefined;
    const ours = failure.kind === 'upstream' || failure.kind === 'unavailable';
    log[ours ? 'error' : 'warn'](isLogin ? 'login failed' : 'request failed', line);
    if (isLogin) {
      observer.login({
        connector: trace.connectorId ?? '',
        client: trace.appId ?? '',
        outcome: failure.kind,
      });
    }

    // Waiting for a store that just failed would only slow the refusal.
    if (failure.kind === 'unavailable') return;
    noteTaker(trace, now)('failed', cause);
    await traces.save(trace, 'failure', sourceOf(ctx)).catch((error: unknown) => {
      log.warn('the trace was not stored', { reference: trace.reference, detail: messageOf(error) });
    });
  }
}
