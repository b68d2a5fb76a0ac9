import type { Context } from 'koa';
import { HttpFailure } from '../../web/http-failure.ts';
import { DPOP_ALGORITHMS, PATHS } from '../capabilities.ts';
import { NO_STORE } from '../client-form.ts';
import { onlyTheToken } from '../dex/userinfo-request.ts';
import type { MountedProvider } from '../provider/mount.ts';
import { providerRequestOf } from '../provider/request.ts';

function challenge(ctx: Context, isDpop: boolean, error: string | undefined): void {
  const scheme = isDpop ? 'DPoP' : 'Bearer';
  const algs = isDpop ? `, algs="${DPOP_ALGORITHMS.join(' ')}"` : '';
  ctx.set('WWW-Authenticate', `${scheme} realm="narthex"${error ? `, error="${error}"` : ''}${algs}`);
}

export async function serveUserinfo(provider: MountedProvider, ctx: Context): Promise<void> {
  const form = await onlyTheToken(ctx);
  const hasToken = ctx.get('authorization') !== '' || form?.has('access_token');
  const asDpop = /^dpop/i.test(ctx.get('authorization'));
  ctx.set(NO_STORE);
  try {
    await provider.serve(ctx, PATHS.userinfo, form);
    // The provider leaves out a custom claim that the token has and the config no longer names.
    ctx.body = { ...providerRequestOf(ctx).claims, ...(ctx.body as object) };
  } catch (error) {
    const lacksProof = asDpop && !ctx.get('dpop');
    if (!(error instanceof HttpFailure) || (error.status !== 401 && !lacksProof)) throw error;
    const code = lacksProof ? 'invalid_token' : error.code;
    // A valid token is refused only for its key.
    challenge(ctx, asDpop || providerRequestOf(ctx).row !== undefined, hasToken ? code : undefined);
    throw new HttpFailure(401, code, error.message, { error: code, advice: error.advice, routine: true });
  }
}
