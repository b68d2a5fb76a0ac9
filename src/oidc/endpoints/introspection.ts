import type { Context } from 'koa';
import { Failure } from '../../../connectors/failure.ts';
import type { Allowed } from '../../policy/decision.ts';
import { hashSecret } from '../../store/secrets.ts';
import { traceOf } from '../../web/request-state.ts';
import { userClaims } from '../claims.ts';
import type { Claims } from '../claims.ts';
import { clientRequestOf, replyPrivately } from '../client-form.ts';
import { invalidClient, isConfidential } from '../dex/client-authentication.ts';
import { accessRequestOf, audienceClaims } from '../dex/scopes.ts';
import type { Parts } from '../parts.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { chainEnd } from '../refresh/chain.ts';
import { checkStanding, grantOfToken } from '../refresh/validity.ts';
import type { Refreshable } from '../refresh/validity.ts';
import { required } from '../refusals.ts';
import { seconds } from '../token-reader.ts';

/** Dex's shape: the protocol's members, and the person's claims under `ext`. */
function described(use: 'access_token' | 'refresh_token', claims: object): object {
  const { client_id, sub, exp, iat, aud, iss, scope, cnf, ...rest } = claims as Partial<Claims>;
  const { gid: _gid, jti, nonce: _nonce, ...ext } = rest;
  const kind = { token_type: cnf ? 'DPoP' : 'Bearer', token_use: use };
  const username = ext.preferred_username;
  return {
    active: true,
    client_id,
    sub,
    exp,
    iat,
    nbf: iat,
    aud,
    iss,
    jti,
    username,
    scope,
    cnf,
    ...kind,
    ext,
  };
}

/** Undefined when a refresh would be refused. */
async function decisionOnRefresh(
  parts: Parts,
  { ctx, client }: ClientRequest,
  { grant, authentication }: Refreshable,
): Promise<Allowed | undefined> {
  try {
    await checkStanding(parts, client, grant);
    const access = await accessRequestOf(parts.catalog, client, grant.scopes, 'refresh_token');
    const { decision, secondFactorsDue } = await parts.admission.assess(access, authentication, traceOf(ctx));
    return decision.allowed && secondFactorsDue.length === 0 ? decision : undefined;
  } catch (error) {
    if (error instanceof Failure && (error.kind === 'refused' || error.code === 'invalid_scope'))
      return undefined;
    throw error;
  }
}

/** Only its own client learns of a refresh token. Asking neither spends it nor calls the upstream. */
async function refreshTokenClaims(
  parts: Parts,
  request: ClientRequest,
  token: string,
): Promise<object | undefined> {
  const { client } = request;
  const found = await grantOfToken(parts, token);
  if (found?.grant.clientId !== client.id || found.chain.hash !== hashSecret(token)) return undefined;
  const { grant, authentication } = found;
  const decision = await decisionOnRefresh(parts, request, found);
  if (!decision) return undefined;
  const end = chainEnd(parts.config, grant);
  return {
    ...userClaims({ ...authentication, decision, scopes: grant.scopes }),
    ...audienceClaims(client.id, grant.scopes),
    iss: parts.config.issuer,
    client_id: client.id,
    scope: grant.scopes.join(' '),
    iat: seconds(grant.createdAt),
    exp: Number.isFinite(end) ? seconds(end) : undefined,
  };
}

/** RFC 7662. */
export async function serveIntrospection(parts: Parts, ctx: Context): Promise<void> {
  const request = await clientRequestOf(parts, ctx);
  if (!isConfidential(request.client)) throw invalidClient(ctx, 'A public client cannot introspect.');
  const token = required(request.params, 'token');
  const access = await parts.tokens.readAccessToken(token);
  if (access) return replyPrivately(ctx, described('access_token', access));
  const refresh = await refreshTokenClaims(parts, request, token);
  replyPrivately(ctx, refresh ? described('refresh_token', refresh) : { active: false });
}
