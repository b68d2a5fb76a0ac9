import type { Context } from 'koa';
import { oauthFailure } from '../../web/http-failure.ts';
import { sourceOf } from '../../web/request-state.ts';
import { clientRequestOf, replyPrivately } from '../client-form.ts';
import { deviceFlowAllowed } from '../dex/redirects.ts';
import { checkLoginScopes } from '../dex/scopes.ts';
import { PATHS } from '../capabilities.ts';
import type { Parts } from '../parts.ts';
import { seconds } from '../token-reader.ts';

export const POLL_SECONDS = 5;

const MAX_NONCE_LENGTH = 512;

/** RFC 8628, 3.1: a device asks for its two codes. */
export async function startDeviceLogin(parts: Parts, ctx: Context): Promise<void> {
  const { config, catalog, devices, url } = parts;
  const { client, params } = await clientRequestOf(parts, ctx);
  if (!deviceFlowAllowed(client, config.issuer)) {
    throw oauthFailure(
      'unauthorized_client',
      "The device flow needs /device/callback in the client's redirectURIs.",
    );
  }
  const { nonce, code_challenge: challenge, code_challenge_method: method } = params;
  if ((challenge ?? method) !== undefined && (method !== 'S256' || !/^[\w-]{43}$/.test(challenge ?? ''))) {
    throw oauthFailure('invalid_request', 'PKCE needs a code_challenge with the code_challenge_method S256.');
  }
  if (nonce && nonce.length > MAX_NONCE_LENGTH) {
    throw oauthFailure('invalid_request', `The nonce is over ${MAX_NONCE_LENGTH} characters.`);
  }
  const scopes = await checkLoginScopes(catalog, client, params.scope ?? 'openid');
  const wanted = { source: sourceOf(ctx), clientId: client.id, scopes, nonce, challenge };
  const { userCode, deviceCode } = await devices.create(wanted);
  replyPrivately(ctx, {
    device_code: deviceCode,
    user_code: userCode,
    verification_uri: url(PATHS.devicePage),
    verification_uri_complete: url(PATHS.devicePage, { user_code: userCode }),
    expires_in: seconds(config.expiry.deviceRequests),
    interval: POLL_SECONDS,
  });
}
