import type { KoaContextWithOIDC } from 'oidc-provider';
import { signIdToken } from '../provider/id-token.ts';

export interface TokenReply {
  access_token: string;
  token_type: string;
  id_token?: string;
}

/** Dex writes `bearer` in lower case. */
export const dexTokenType = (type: string): string => (type === 'Bearer' ? 'bearer' : type);

/** Dex also answers a refresh with an ID token when the narrowed scope leaves out `openid`. */
export async function dexTokenReply(ctx: KoaContextWithOIDC): Promise<TokenReply> {
  const reply = ctx.body as TokenReply;
  const idToken = reply.id_token ?? (ctx.oidc.entities.RefreshToken && (await signIdToken(ctx)));
  return { ...reply, token_type: dexTokenType(reply.token_type), id_token: idToken };
}
