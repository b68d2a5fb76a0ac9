import type { Context } from 'koa';
import type { Provider, TokenEndpointGrantContext } from 'oidc-provider';
import type { Client } from '../../catalog/client-config.ts';
import type { GrantType } from '../../catalog/grant-types.ts';
import { dexResourceServer } from '../dex/jwt-access-tokens.ts';
import type { Issuance } from '../issuance.ts';
import { signIdToken } from './id-token.ts';
import { buildTokenResponse } from './library.ts';
import { clientOf, paramsOf, providerRequestOf } from './request.ts';
import type { Params } from './request.ts';
import { spendProof } from './spend-proof.ts';

/** A grant type that oidc-provider lacks. The provider authenticates the client and makes the tokens. */
export interface OwnGrantType {
  name: GrantType;
  parameters: string[];
  /** `issuedType` is set by token exchange, whose reply holds one token (RFC 8693). */
  admit(ctx: Context, client: Client, params: Params): Promise<Issuance & { issuedType?: string }>;
}

async function serveGrant(grantType: OwnGrantType, ctx: TokenEndpointGrantContext): Promise<void> {
  const { provider, client } = ctx.oidc;
  const proofKey = await spendProof(ctx);
  const issuance = await grantType.admit(ctx, clientOf(ctx), paramsOf(ctx));
  providerRequestOf(ctx).issuance = issuance;

  const { grant, user, scopes, issuedType } = issuance;
  const token = new provider.AccessToken({
    client,
    accountId: user.sub,
    grantId: grant.id,
    gty: grantType.name,
    scope: scopes.join(' '),
    resourceServer: dexResourceServer(ctx),
  });
  if (proofKey) token.setThumbprint('jkt', proofKey);
  ctx.oidc.entity('AccessToken', token);
  const accessToken = await token.save();
  const issued = issuedType?.endsWith(':id_token')
    ? { accessToken: await signIdToken(ctx), tokenType: 'Bearer' }
    : { accessToken, tokenType: token.tokenType };
  ctx.body = buildTokenResponse(provider, {
    ...issued,
    issuedTokenType: issuedType,
    idToken: !issuedType && scopes.includes('openid') ? await signIdToken(ctx) : undefined,
    expiresIn: token.expiration,
    scope: token.scope,
  });
}

export function registerGrantType(provider: Provider, grantType: OwnGrantType): void {
  provider.registerGrantType(grantType.name, (ctx) => serveGrant(grantType, ctx), grantType.parameters);
}
