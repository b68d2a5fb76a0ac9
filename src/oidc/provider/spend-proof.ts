import type { KoaContextWithOIDC, TokenEndpointGrantContext } from 'oidc-provider';
import { checkDpopReplay, validateDpop } from './library.ts';
import { clientOf } from './request.ts';

/**
 * Has the provider verify and use up a token request's DPoP proof, and returns its key's thumbprint.
 * By itself it does so late: a proof would outlive a failed poll, and a replayed one could revoke a login.
 */
export async function spendProof(ctx: KoaContextWithOIDC): Promise<string | undefined> {
  const { provider } = ctx.oidc;
  const proof = await validateDpop(provider, ctx as TokenEndpointGrantContext);
  await checkDpopReplay(provider, ctx as TokenEndpointGrantContext, proof, clientOf(ctx).id);
  return proof?.thumbprint;
}
