import type { Clock } from '../../../connectors/services.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { EXCHANGE_GRANT } from '../../catalog/grant-types.ts';
import type { Admission } from '../../login/admission.ts';
import { authenticationOf } from '../../login/authentication.ts';
import { namedUpstream } from '../../login/connector-choice.ts';
import type { LoginLog } from '../../login/login-log.ts';
import { noteTaker } from '../../telemetry/open-trace.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { traceOf } from '../../web/request-state.ts';
import { accessRequestOf, checkScopes, splitScope } from '../dex/scopes.ts';
import { newGrant } from '../grant.ts';
import type { OwnGrantType } from '../provider/own-grant-types.ts';
import { denyingAccess, required } from '../refusals.ts';
import type { FirstTokens } from './first-tokens.ts';

const TYPE_PREFIX = 'urn:ietf:params:oauth:token-type:';

function tokenType(parameter: string, urn: string): 'id_token' | 'access_token' {
  const type = (['id_token', 'access_token'] as const).find((name) => TYPE_PREFIX + name === urn);
  if (type) return type;
  throw oauthFailure('invalid_request', `${parameter} must be ${TYPE_PREFIX}id_token or access_token.`);
}

interface Parts {
  catalog: Catalog;
  admission: Admission;
  firstTokens: FirstTokens;
  loginLog: LoginLog;
  now: Clock;
}

/** RFC 8693, as Dex has it: an upstream's token for one of ours. */
export function tokenExchangeGrant({ catalog, admission, firstTokens, loginLog, now }: Parts): OwnGrantType {
  return {
    name: EXCHANGE_GRANT,
    parameters: [
      'connector_id',
      'subject_token',
      'subject_token_type',
      'requested_token_type',
      'actor_token',
      'scope',
    ],
    async admit(ctx, client, params) {
      const trace = traceOf(ctx);
      if (params.actor_token)
        throw oauthFailure('invalid_request', 'Delegation with actor_token is not supported.');
      const token = required(params, 'subject_token');
      const type = tokenType('subject_token_type', required(params, 'subject_token_type'));
      const wanted = tokenType(
        'requested_token_type',
        params.requested_token_type ?? `${TYPE_PREFIX}access_token`,
      );
      const scopes = await checkScopes(catalog, client, splitScope(params.scope));
      const access = await accessRequestOf(catalog, client, scopes, EXCHANGE_GRANT);

      const issuance = await denyingAccess(401, async () => {
        const { id, connector } = await namedUpstream(catalog, required(params, 'connector_id'), access);
        trace.connectorId = id;
        if (!connector.exchange)
          throw oauthFailure('invalid_request', 'This connector cannot exchange tokens.');
        const groups = scopes.includes('groups') || admission.needsGroups(access);
        const { identity, assertedAt } = await connector.exchange({
          token,
          type,
          groups,
          note: noteTaker(trace, now),
        });
        const authentication = {
          ...authenticationOf(id, { identity }, { now: now(), offline: false }),
          assertedAt,
        };
        const decision = await admission.admit(access, authentication, trace, 'login');
        loginLog.admitted(ctx, authentication, decision);
        // No auth_time: the subject token may be hours old.
        const grant = newGrant({ client, scopes }, { connectorId: id, identity }, now());
        return firstTokens.issuance({ client, grant, version: null, authentication, decision });
      });
      return { ...issuance, issuedType: TYPE_PREFIX + wanted };
    },
  };
}
