import type { Context } from 'koa';
import type { Catalog } from '../../catalog/catalog.ts';
import { readParams } from '../../web/body.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { PATHS } from '../capabilities.ts';
import { serveClientForm } from '../client-form.ts';
import { DEVICE_GRANT } from '../../catalog/grant-types.ts';
import type { GrantType } from '../../catalog/grant-types.ts';
import type { DeviceRequests } from '../device/requests.ts';
import { credentialsOf } from '../dex/client-authentication.ts';
import type { Credentials } from '../dex/client-authentication.ts';
import { pollingCredentials } from '../dex/device-polls.ts';
import { rehashLooseVerifier } from '../dex/loose-verifiers.ts';
import { requireRedirectUri } from '../dex/required-redirect-uri.ts';
import { dexTokenReply } from '../dex/token-reply.ts';
import type { RefreshTokens } from '../grant-types/refresh-token.ts';
import type { MountedProvider } from '../provider/mount.ts';
import { issuanceOf } from '../provider/request.ts';
import type { TokenSize } from '../token-size.ts';

interface Parts {
  provider: MountedProvider;
  catalog: Catalog;
  devices: DeviceRequests;
  refreshTokens: RefreshTokens;
  tokenSize: TokenSize;
}

export class TokenEndpoint {
  constructor(private readonly parts: Parts) {}

  async serve(ctx: Context, offered: GrantType[]): Promise<void> {
    const { catalog, devices, refreshTokens } = this.parts;
    const form = await readParams(ctx);
    const asked = form.get('grant_type');
    if (!asked) throw oauthFailure('invalid_request', 'The parameter grant_type is missing.');
    const type = offered.find((name) => name === asked);
    if (!type || type === 'implicit')
      throw oauthFailure('unsupported_grant_type', 'This grant_type is not offered.');

    const given = await credentialsOf(catalog, ctx, form);
    switch (type) {
      case 'authorization_code':
        requireRedirectUri(form);
        rehashLooseVerifier(form);
        return this.#issue(ctx, form, given);
      case 'refresh_token':
        return refreshTokens.settling(ctx, () => this.#issue(ctx, form, given));
      case DEVICE_GRANT:
        return this.#issue(
          ctx,
          form,
          await pollingCredentials({ devices, catalog }, given, form.get('device_code')),
        );
      default:
        return this.#issue(ctx, form, given);
    }
  }

  /** The provider checks the request, asks for a decision and signs. Only then is anything used up. */
  async #issue(ctx: Context, form: URLSearchParams, credentials: Credentials): Promise<void> {
    const served = await serveClientForm(this.parts.provider, ctx, { path: PATHS.token, form, credentials });
    const reply = await dexTokenReply(served);
    const issuance = issuanceOf(ctx);
    this.parts.tokenSize.check(reply, issuance);
    ctx.body = { ...reply, refresh_token: await issuance.commit?.(served.oidc.entities.AccessToken?.jkt) };
  }
}
