import type { Adapter } from 'oidc-provider';
import { jwtOf } from '../../dex/jwt-parameter.ts';
import type { TokenReader } from '../../token-reader.ts';
import { grantSource } from './grants.ts';
import { currentContext, providerRequestOf } from '../request.ts';

/** The provider looks every access token up. Ours are JWTs, so to find one is to verify it. */
export function accessTokenAdapter(tokens: TokenReader): Partial<Adapter> {
  return {
    async find(presented) {
      const ctx = currentContext();
      const atUserinfo = ctx.oidc.route === 'userinfo';
      const found = await tokens.readAccessToken(atUserinfo ? presented : jwtOf(presented));
      if (!found) return undefined;
      const { gid: _gid, client_id: _client, scope, cnf, ...claims } = found.claims;
      Object.assign(providerRequestOf(ctx), { row: found.row, claims });
      return {
        ...grantSource(found.row.value),
        // As in Dex, userinfo takes a token of any scope.
        scope: atUserinfo ? 'openid' : scope,
        jti: claims.jti,
        iat: claims.iat,
        exp: claims.exp,
        jkt: cnf?.jkt,
      };
    },
  };
}
