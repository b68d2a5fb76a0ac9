import type { Context } from 'koa';
import { readParams } from '../../web/body.ts';

/**
 * Dex's userinfo reads the token and nothing else. The provider refuses a body that is no form, an
 * Authorization header of another kind, and a proof beside a bearer token. Returns the form that is left.
 */
export async function onlyTheToken(ctx: Context): Promise<URLSearchParams | undefined> {
  const { headers } = ctx;
  const scheme = /^(bearer|dpop) +\S+$/i.exec(ctx.get('authorization'))?.[1]?.toLowerCase();
  if (!scheme) delete headers.authorization;
  if (scheme !== 'dpop') delete headers.dpop;
  if (ctx.method !== 'POST' || !ctx.is('urlencoded')) {
    delete headers['content-type'];
    return undefined;
  }
  const tokens = (await readParams(ctx)).getAll('access_token').filter(Boolean);
  return new URLSearchParams(tokens.map((token): [string, string] => ['access_token', token]));
}
