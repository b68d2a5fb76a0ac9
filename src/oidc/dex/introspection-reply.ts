import type { Claims } from '../claims.ts';

/** Dex's reply has more members than the provider's, and the person's claims under `ext`. */
export function dexIntrospection(reply: object, isAccessToken: boolean, claims: Claims): object {
  const { sub: _sub, iss: _iss, exp: _exp, jti: _jti, nonce: _nonce, iat, aud, ...ext } = claims;
  const { scope = '', token_type = 'Bearer' } = reply as { scope?: string; token_type?: string };
  return {
    ...reply,
    scope,
    token_type,
    token_use: isAccessToken ? 'access_token' : 'refresh_token',
    nbf: iat,
    aud,
    username: ext.preferred_username,
    ext,
  };
}
