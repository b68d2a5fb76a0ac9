import type { Context } from 'koa';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { HttpFailure, oauthFailure } from '../web/http-failure.ts';
import { presentInForm } from './dex/client-authentication.ts';
import type { Credentials } from './dex/client-authentication.ts';
import { dropWhatDexIgnores } from './dex/ignored-parameters.ts';
import type { MountedProvider } from './provider/mount.ts';
import { providerRequestOf } from './provider/request.ts';

const BASIC_CHALLENGE = 'Basic realm="narthex"';

export const NO_STORE = { 'Cache-Control': 'no-store', Pragma: 'no-cache' } as const;

/** A 401, with the challenge that HTTP demands of one. */
export function invalidClient(ctx: Context, description: string): Error {
  ctx.set('WWW-Authenticate', BASIC_CHALLENGE);
  return oauthFailure('invalid_client', description, 401);
}

/** Lets the provider answer a form that a client has posted. It authenticates the client first. */
export async function serveClientForm(
  provider: MountedProvider,
  ctx: Context,
  { path, form, credentials }: { path: string; form: URLSearchParams; credentials: Credentials },
): Promise<KoaContextWithOIDC> {
  if (!credentials.id) throw invalidClient(ctx, 'The request names no client.');
  providerRequestOf(ctx).client = credentials.client;
  presentInForm(ctx, form, credentials);
  dropWhatDexIgnores(form);
  ctx.set(NO_STORE);
  return provider.serve(ctx, path, form).catch((error: unknown) => {
    if (error instanceof HttpFailure && error.code === 'invalid_client') {
      ctx.set('WWW-Authenticate', BASIC_CHALLENGE);
    }
    throw error;
  });
}
