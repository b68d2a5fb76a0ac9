import { authenticationOf } from '../../login/authentication.ts';
import { namedUpstream } from '../../login/connector-choice.ts';
import { noteTaker } from '../../telemetry/open-trace.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { stateOf, traceOf } from '../../web/request-state.ts';
import { accessRequestOf, checkLoginScopes } from '../dex/scopes.ts';
import { newGrant } from '../grant.ts';
import type { Parts } from '../parts.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { denyingAccess, required } from '../refusals.ts';
import type { TokenReply } from '../token-reader.ts';
import { firstTokens } from './first-tokens.ts';

export async function passwordGrant(parts: Parts, request: ClientRequest): Promise<TokenReply> {
  const { config, catalog, admission, now } = parts;
  const { ctx, client, params } = request;
  const trace = traceOf(ctx);
  const scopes = await checkLoginScopes(catalog, client, params.scope);
  const access = await accessRequestOf(catalog, client, scopes, 'password');
  const attempt = {
    login: required(params, 'username'),
    password: required(params, 'password'),
    clientAddress: stateOf(ctx).clientAddress,
    note: noteTaker(trace, now),
  };

  return denyingAccess(401, async () => {
    const { id, connector } = await namedUpstream(catalog, config.oauth2.passwordConnector ?? '', access);
    trace.connectorId = id;
    if (!connector.verifyPassword) {
      throw oauthFailure('unsupported_grant_type', 'The passwordConnector cannot check passwords.');
    }
    const signIn = await connector.verifyPassword(attempt);
    const authentication = authenticationOf(id, signIn, {
      now: now(),
      offline: scopes.includes('offline_access'),
    });
    const decision = await admission.admit(access, authentication, trace, 'login');
    parts.loginLog.admitted(ctx, authentication, decision);
    const grant = newGrant({ client, scopes, nonce: params.nonce }, authentication, now());
    return firstTokens(parts, request, { grant, version: null, authentication, decision });
  });
}
