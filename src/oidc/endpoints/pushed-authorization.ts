import type { Context } from 'koa';
import type { Catalog } from '../../catalog/catalog.ts';
import { readParams } from '../../web/body.ts';
import { prepareAuthorization } from '../authorization-request.ts';
import { PATHS } from '../capabilities.ts';
import { serveClientForm } from '../client-form.ts';
import { credentialsOf } from '../dex/client-authentication.ts';
import type { MountedProvider } from '../provider/mount.ts';
import type { TokenReader } from '../token-reader.ts';

/** RFC 9126. */
export async function servePushedAuthorization(
  { provider, catalog, tokens }: { provider: MountedProvider; catalog: Catalog; tokens: TokenReader },
  ctx: Context,
): Promise<void> {
  const form = await readParams(ctx);
  const credentials = await credentialsOf(catalog, ctx, form);
  await prepareAuthorization(tokens, form, credentials.client?.id);
  await serveClientForm(provider, ctx, { path: PATHS.pushedRequest, form, credentials });
}
