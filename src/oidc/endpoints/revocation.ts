import type { Context } from 'koa';
import { clientRequestOf, replyPrivately } from '../client-form.ts';
import type { Parts } from '../parts.ts';
import { grantOfToken } from '../refresh/validity.ts';
import { invalidGrant, required } from '../refusals.ts';

/** RFC 7009. Either token ends the whole grant, and an unknown token is no error. */
export async function serveRevocation(parts: Parts, ctx: Context): Promise<void> {
  const { client, params } = await clientRequestOf(parts, ctx);
  const token = required(params, 'token');
  const access = await parts.tokens.readAccessToken(token);
  const grant = access
    ? { id: access.gid, clientId: access.client_id }
    : (await grantOfToken(parts, token))?.grant;
  if (grant && grant.clientId !== client.id)
    throw invalidGrant('wrong_client', 'the token belongs to another client');
  if (grant) await parts.grants.revoke(grant.id);
  replyPrivately(ctx, '');
  // oidc-client-ts throws at any type but JSON, and its sign-out then never happens.
  ctx.remove('Content-Type');
}
