import type { KoaContextWithOIDC, Provider } from 'oidc-provider';
import { currentContext, paramsOf, providerRequestOf } from '../provider/request.ts';

// Dex's ID token has `at_hash` and `c_hash` at the token endpoint too. The provider adds them only in the
// front channel, and tells no hook the access token's text.

export function noteAccessTokens({ AccessToken }: Provider): void {
  // oxlint-disable-next-line typescript/unbound-method
  const { save } = AccessToken.prototype;
  AccessToken.prototype.save = async function (): Promise<string> {
    const request = providerRequestOf(currentContext());
    return (request.accessToken = await save.call(this));
  };
}

/** The provider hashes them as it signs. */
export function hashedInIdToken(ctx: KoaContextWithOIDC): { at_hash?: string; c_hash?: string } {
  return { at_hash: providerRequestOf(ctx).accessToken, c_hash: paramsOf(ctx).code };
}
