import type { Context } from 'koa';
import type { Catalog } from '../../catalog/catalog.ts';
import { readParams } from '../../web/body.ts';
import { PATHS } from '../capabilities.ts';
import { serveClientForm } from '../client-form.ts';
import { POLL_SECONDS } from '../device/requests.ts';
import { credentialsOf } from '../dex/client-authentication.ts';
import { deviceParameters } from '../dex/device-request.ts';
import type { MountedProvider } from '../provider/mount.ts';

/** RFC 8628, 3.1: a device asks for its two codes. */
export async function serveDeviceAuthorization(
  { provider, catalog }: { provider: MountedProvider; catalog: Catalog },
  ctx: Context,
): Promise<void> {
  const asked = await readParams(ctx);
  const credentials = await credentialsOf(catalog, ctx, asked);
  await serveClientForm(provider, ctx, {
    path: PATHS.deviceCode,
    form: deviceParameters(asked),
    credentials,
  });
  ctx.body = { ...(ctx.body as object), interval: POLL_SECONDS };
}
