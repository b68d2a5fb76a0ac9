import type { Context } from 'koa';
import type { Json } from '../../../connectors/services.ts';
import { DEVICE_GRANT } from '../../catalog/grant-types.ts';
import { SCOPES } from '../dex/scopes.ts';
import { DPOP_ALGORITHMS, PATHS, PROMPTS } from '../capabilities.ts';
import type { Capabilities } from '../capabilities.ts';
import { STANDARD_CLAIMS } from '../claims.ts';
import type { KeyRing } from '../keys/key-ring.ts';
import type { PublicUrl } from '../../web/public-url.ts';
import { seconds } from '../seconds.ts';

const SECRET_METHODS = ['client_secret_basic', 'client_secret_post'];

interface Parts {
  issuer: string;
  capabilities: Capabilities;
  hasSessions: boolean;
  keys: KeyRing;
  url: PublicUrl;
}

/** Ours, because the provider's would list only the key that signs now, and a logout that it does not serve. */
export async function discoveryOf({
  issuer,
  capabilities,
  hasSessions,
  keys,
  url,
}: Parts): Promise<Record<string, Json>> {
  return {
    issuer,
    authorization_endpoint: url(PATHS.authorization),
    token_endpoint: url(PATHS.token),
    jwks_uri: url(PATHS.keys),
    userinfo_endpoint: url(PATHS.userinfo),
    ...(capabilities.grantTypes.includes(DEVICE_GRANT) && {
      device_authorization_endpoint: url(PATHS.deviceCode),
    }),
    introspection_endpoint: url(PATHS.introspection),
    revocation_endpoint: url(PATHS.revocation),
    pushed_authorization_request_endpoint: url(PATHS.pushedRequest),
    ...(hasSessions && { end_session_endpoint: url(PATHS.logout) }),
    grant_types_supported: capabilities.grantTypes,
    response_types_supported: capabilities.responseTypes,
    response_modes_supported: ['query', 'fragment', 'form_post'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: [...new Set((await keys.published()).map(({ alg }) => alg))],
    code_challenge_methods_supported: ['S256'],
    scopes_supported: SCOPES,
    token_endpoint_auth_methods_supported: [...SECRET_METHODS, 'none'],
    introspection_endpoint_auth_methods_supported: SECRET_METHODS,
    revocation_endpoint_auth_methods_supported: [...SECRET_METHODS, 'none'],
    claims_supported: hasSessions ? [...STANDARD_CLAIMS, 'sid'] : STANDARD_CLAIMS,
    prompt_values_supported: ['none', ...PROMPTS],
    dpop_signing_alg_values_supported: DPOP_ALGORITHMS,
    authorization_response_iss_parameter_supported: true,
    claims_parameter_supported: false,
    request_parameter_supported: false,
    request_uri_parameter_supported: false,
    backchannel_logout_supported: true,
    backchannel_logout_session_supported: hasSessions,
  };
}

export async function serveKeys(ring: KeyRing, ctx: Context): Promise<void> {
  const keys = (await ring.published()).map(({ kid, alg, publicJwk }) => ({
    use: 'sig',
    kid,
    alg,
    ...publicJwk,
  }));
  ctx.set('Cache-Control', `max-age=${seconds(ring.schedule.cacheMs)}, must-revalidate`);
  ctx.body = { keys };
}
