import { EXCHANGE_GRANT } from '../../catalog/grant-types.ts';
import { authenticationOf } from '../../login/authentication.ts';
import { namedUpstream } from '../../login/connector-choice.ts';
import { noteTaker } from '../../telemetry/open-trace.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { traceOf } from '../../web/request-state.ts';
import { accessRequestOf, checkScopes, splitScope } from '../dex/scopes.ts';
import { newGrant } from '../grant.ts';
import type { Parts } from '../parts.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { denyingAccess, required } from '../refusals.ts';
import type { TokenReply } from '../token-reader.ts';
import { firstTokens } from './first-tokens.ts';

const TYPE_PREFIX = 'urn:ietf:params:oauth:token-type:';

function tokenType(parameter: string, urn: string): 'id_token' | 'access_token' {
  const type = (['id_token', 'access_token'] as const).find((name) => TYPE_PREFIX + name === urn);
  if (type) return type;
  throw oauthFailure('invalid_request', `${parameter} must be ${TYPE_PREFIX}id_token or access_token.`);
}

/** RFC 8693, as Dex has it: an upstream's token for one of ours. */
export async function exchangeToken(parts: Parts, request: ClientRequest): Promise<TokenReply> {
  const { catalog, admission, now } = parts;
  const { ctx, client, params } = request;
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

  const { id_token, ...reply } = await denyingAccess(401, async () => {
    const { id, connector } = await namedUpstream(catalog, required(params, 'connector_id'), access);
    trace.connectorId = id;
    if (!connector.exchange) throw oauthFailure('invalid_request', 'This connector cannot exchange tokens.');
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
    parts.loginLog.admitted(ctx, authentication, decision);
    // No auth_time: the subject token may be hours old.
    const grant = newGrant({ client, scopes }, { connectorId: id, identity }, now());
    return firstTokens(parts, request, { grant, version: null, authentication, decision });
  });
  const asIdToken = wanted === 'id_token' && id_token && { access_token: id_token, token_type: 'bearer' };
  return { ...reply, ...asIdToken, issued_token_type: TYPE_PREFIX + wanted };
}
