import type { Context } from 'koa';
import type { Failure } from '../../connectors/failure.ts';
import type { BrowserMessage, Fields } from '../../connectors/services.ts';
import { startTrace } from '../telemetry/open-trace.ts';
import type { OpenTrace } from '../telemetry/open-trace.ts';
import { siteOf } from './client-address.ts';

/** What a request has learnt so far that its log lines and its error page need. */
interface RequestState {
  requestId: string;
  clientAddress: string;
  trace?: OpenTrace;
  /** Set while the request is a step of a login. */
  login?: { appName: string; wayBack(failure: Failure): Promise<BrowserMessage | undefined> };
}

export function stateOf(ctx: Context): RequestState {
  return ctx.state as RequestState;
}

/** Whom a flood of such requests is to cost. */
export function sourceOf(ctx: Context): string {
  return siteOf(stateOf(ctx).clientAddress);
}

export function traceOf(ctx: Context): OpenTrace {
  return (stateOf(ctx).trace ??= startTrace());
}

export function logFieldsOf(ctx: Context): Fields {
  const { requestId, clientAddress } = stateOf(ctx);
  const { reference, appId, connectorId, userId } = traceOf(ctx);
  return {
    connector_id: connectorId,
    user_id: userId,
    client_id: appId,
    reference,
    client_remote_addr: clientAddress,
    request_id: requestId,
  };
}
