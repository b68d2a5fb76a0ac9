import type { AccountClaims, KoaContextWithOIDC } from 'oidc-provider';
import { randomSecret } from '../../store/secrets.ts';
import { hashedInIdToken } from '../dex/token-hashes.ts';
import { sharedClaims } from '../issuance.ts';
import { issuanceOf } from './request.ts';

export function idTokenClaims(ctx: KoaContextWithOIDC): AccountClaims {
  // Not a UUID: under an inherited key, only that tells our ID token from a newer Dex's access token.
  return { ...sharedClaims(issuanceOf(ctx)), jti: randomSecret(), ...hashedInIdToken(ctx) };
}

/** For a reply to which the provider does not add one by itself. */
export function signIdToken(ctx: KoaContextWithOIDC): Promise<string> {
  const token = new ctx.oidc.provider.IdToken(idTokenClaims(ctx), { ctx });
  return Object.assign(token, { scope: 'openid' }).issue({ use: 'idtoken' });
}
