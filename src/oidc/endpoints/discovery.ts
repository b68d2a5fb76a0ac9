import type { Context } from 'koa';
import type { Json } from '../../../connectors/services.ts';
import { DEVICE_GRANT } from '../../catalog/grant-types.ts';
import { SCOPES } from '../dex/scopes.ts';
import { DPOP_ALGORITHMS, PATHS, PROMPTS } from '../capabilities.ts';
import type { Parts } from '../parts.ts';
import { seconds } from '../token-reader.ts';

const CLAIMS = [
  'iss sub aud azp iat exp jti auth_time nonce at_hash c_hash',
  'email email_verified name preferred_username groups federated_claims roles role_ids team_roles',
].flatMap((names) => names.split(' '));

const SECRET_METHODS = ['client_secret_basic', 'client_secret_post'];

export async function discoveryOf({
  config,
  offer,
  signer,
  sessions,
  url,
}: Parts): Promise<Record<string, Json>> {
  return {
    issuer: config.issuer,
    authorization_endpoint: url(PATHS.authorization),
    token_endpoint: url(PATHS.token),
    jwks_uri: url(PATHS.keys),
    userinfo_endpoint: url(PATHS.userinfo),
    ...(offer.grantTypes.includes(DEVICE_GRANT) && { device_authorization_endpoint: url(PATHS.deviceCode) }),
    introspection_endpoint: url(PATHS.introspection),
    revocation_endpoint: url(PATHS.revocation),
    pushed_authorization_request_endpoint: url(PATHS.pushedRequest),
    ...(sessions && { end_session_endpoint: url(PATHS.logout) }),
    grant_types_supported: offer.grantTypes,
    response_types_supported: offer.responseTypes,
    response_modes_supported: ['query', 'fragment', 'form_post'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: [...new Set((await signer.published()).map(({ alg }) => alg))],
    code_challenge_methods_supported: ['S256'],
    scopes_supported: SCOPES,
    token_endpoint_auth_methods_supported: [...SECRET_METHODS, 'none'],
    introspection_endpoint_auth_methods_supported: SECRET_METHODS,
    revocation_endpoint_auth_methods_supported: [...SECRET_METHODS, 'none'],
    claims_supported: sessions ? [...CLAIMS, 'sid'] : CLAIMS,
    prompt_values_supported: ['none', ...PROMPTS],
    dpop_signing_alg_values_supported: DPOP_ALGORITHMS,
    authorization_response_iss_parameter_supported: true,
    claims_parameter_supported: false,
    request_parameter_supported: false,
    request_uri_parameter_supported: false,
    backchannel_logout_supported: true,
    backchannel_logout_session_supported: sessions !== undefined,
  };
}

export async function serveKeys({ signer }: Parts, ctx: Context): Promise<void> {
  const keys = (await signer.published()).map(({ kid, alg, publicJwk }) => ({
    use: 'sig',
    kid,
    alg,
    ...publicJwk,
  }));
  ctx.set('Cache-Control', `max-age=${seconds(signer.schedule.cacheMs)}, must-revalidate`);
  ctx.body = { keys };
}
