import type { Context } from 'koa';
import type { Logger } from '../../connectors/services.ts';
import type { Allowed } from '../policy/decision.ts';
import type { Observer } from '../telemetry/observer.ts';
import type { OpenTrace } from '../telemetry/open-trace.ts';
import type { Traces } from '../telemetry/trace.ts';
import { logFieldsOf, sourceOf, traceOf } from '../web/request-state.ts';
import type { Authentication } from './authentication.ts';

/** Tells the log, the metrics and the traces of logins that succeed. */
export class LoginLog {
  constructor(private readonly parts: { log: Logger; observer: Observer; traces: Traces }) {}

  /** Dex's line, with the client and the roles added. */
  admitted(ctx: Context, { connectorId, identity }: Authentication, decision: Allowed): void {
    const { log, observer } = this.parts;
    const unverified = identity.email && !decision.emailVerified ? ' (unverified)' : '';
    log.info('login successful', {
      connector_id: connectorId,
      user_id: identity.userId,
      username: identity.name ?? '',
      preferred_username: identity.username ?? '',
      email: `${identity.email ?? ''}${unverified}`,
      groups: identity.groups,
      roles: decision.roles,
      role_ids: decision.claims.role_ids,
      team_roles: decision.claims.team_roles,
      ...logFieldsOf(ctx),
    });
    observer.login({ connector: connectorId, client: traceOf(ctx).appId ?? '', outcome: 'success' });
  }

  issued(ctx: Context, trace: OpenTrace): Promise<void> {
    return this.parts.traces.save(trace, 'success', sourceOf(ctx));
  }
}
