import type { Context } from 'koa';
import { DEVICE_GRANT, EXCHANGE_GRANT } from '../../catalog/grant-types.ts';
import type { GrantType } from '../../catalog/grant-types.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { readClientForm, replyPrivately, withTokensAside } from '../client-form.ts';
import { credentialsOf } from '../dex/client-authentication.ts';
import { redeemCode } from '../grant-types/authorization-code.ts';
import { clientCredentials } from '../grant-types/client-credentials.ts';
import { pollingCredentials, redeemDeviceCode } from '../grant-types/device-code.ts';
import { passwordGrant } from '../grant-types/password.ts';
import { refreshTokens } from '../grant-types/refresh-token.ts';
import { exchangeToken } from '../grant-types/token-exchange.ts';
import type { Parts } from '../parts.ts';
import type { ClientRequest } from '../provider/gate.ts';
import type { TokenReply } from '../token-reader.ts';

/** Every way to a token but the front channel, which is in authorization-reply.ts. */
const HANDLERS: Record<
  Exclude<GrantType, 'implicit'>,
  (parts: Parts, request: ClientRequest) => Promise<TokenReply>
> = {
  authorization_code: redeemCode,
  refresh_token: refreshTokens,
  password: passwordGrant,
  client_credentials: clientCredentials,
  [DEVICE_GRANT]: redeemDeviceCode,
  [EXCHANGE_GRANT]: exchangeToken,
};

export async function serveToken(
  parts: Parts,
  ctx: Context,
  offered = parts.offer.grantTypes,
): Promise<void> {
  const form = await readClientForm(ctx);
  const asked = form.get('grant_type');
  if (!asked) throw oauthFailure('invalid_request', 'The parameter grant_type is missing.');
  const type = offered.find((name) => name === asked);
  if (!type || type === 'implicit')
    throw oauthFailure('unsupported_grant_type', 'This grant_type is not offered.');

  const given = await credentialsOf(parts.catalog, ctx, form);
  const credentials =
    type === DEVICE_GRANT ? await pollingCredentials(parts, given, form.get('device_code')) : given;
  const request = await withTokensAside(form, () => parts.gate.tokenRequest(ctx, credentials, form));
  replyPrivately(ctx, await HANDLERS[type](parts, request));
}
