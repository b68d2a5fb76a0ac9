import type { Context } from 'koa';
import type { Catalog } from '../../catalog/catalog.ts';
import { readParams } from '../../web/body.ts';
import { PATHS } from '../capabilities.ts';
import { serveClientForm } from '../client-form.ts';
import { credentialsOf } from '../dex/client-authentication.ts';
import { disguiseJwt } from '../dex/jwt-parameter.ts';
import type { MountedProvider } from '../provider/mount.ts';
import { clientOf } from '../provider/request.ts';
import { invalidGrant } from '../refusals.ts';

export function mayRevoke(ctx: Context, token: { clientId?: string | undefined }): true {
  if (token.clientId === clientOf(ctx).id) return true;
  throw invalidGrant('wrong_client', 'the token belongs to another client');
}

/** RFC 7009. Either token ends the whole grant, and an unknown token is no error. */
export async function serveRevocation(
  { provider, catalog }: { provider: MountedProvider; catalog: Catalog },
  ctx: Context,
): Promise<void> {
  const form = await readParams(ctx);
  const credentials = await credentialsOf(catalog, ctx, form);
  disguiseJwt(form);
  await serveClientForm(provider, ctx, { path: PATHS.revocation, form, credentials });
  // oidc-client-ts throws at any type but JSON, and its sign-out then never happens.
  ctx.remove('Content-Type');
}
