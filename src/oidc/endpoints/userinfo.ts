import type { Context } from 'koa';
import { readParams } from '../../web/body.ts';
import { HttpFailure, oauthFailure } from '../../web/http-failure.ts';
import { replyPrivately } from '../client-form.ts';
import { DPOP_ALGORITHMS } from '../capabilities.ts';
import type { Parts } from '../parts.ts';

function challenge(
  ctx: Context,
  scheme: 'Bearer' | 'DPoP',
  error: string | undefined,
  advice: string,
): HttpFailure {
  const algs = scheme === 'DPoP' ? `, algs="${DPOP_ALGORITHMS.join(' ')}"` : '';
  ctx.set('WWW-Authenticate', `${scheme} realm="narthex"${error ? `, error="${error}"` : ''}${algs}`);
  const code = error ?? 'invalid_token';
  return new HttpFailure(401, code, advice, { error: code, advice, routine: true });
}

/** From the header or a form, never from the query, which ends up in logs (RFC 9700, 4.3.2). */
async function presented(ctx: Context): Promise<{ token: string; isDpop: boolean }> {
  const [, scheme, inHeader] = /^(bearer|dpop) +(\S+)$/i.exec(ctx.get('authorization')) ?? [];
  const hasForm = ctx.method === 'POST' && ctx.is('urlencoded');
  const inForm = hasForm ? (await readParams(ctx)).getAll('access_token') : [];
  const [token, ...others] = [inHeader, ...inForm].filter((value) => value);
  if (!token) throw challenge(ctx, 'Bearer', undefined, 'The request has no access token.');
  if (others.length > 0) throw oauthFailure('invalid_request', 'The access token was given twice.');
  return { token, isDpop: scheme?.toLowerCase() === 'dpop' };
}

/** As in Dex, the answer is the token's own claims. */
export async function serveUserinfo({ tokens, gate }: Parts, ctx: Context): Promise<void> {
  const { token, isDpop } = await presented(ctx);
  const claims = await tokens.readAccessToken(token);
  if (!claims) {
    throw challenge(ctx, isDpop ? 'DPoP' : 'Bearer', 'invalid_token', 'This is not a valid access token.');
  }
  const { gid: _gid, scope: _scope, client_id, cnf, ...userinfo } = claims;
  if (cnf || isDpop) {
    const proofKey = await gate.userinfoProof(ctx, client_id, token).catch((error: unknown) => {
      throw error instanceof HttpFailure ? challenge(ctx, 'DPoP', error.code, error.advice ?? '') : error;
    });
    if (!isDpop || !cnf || cnf.jkt !== proofKey) {
      throw challenge(ctx, 'DPoP', 'invalid_token', 'The token and the DPoP proof do not belong together.');
    }
  }
  replyPrivately(ctx, userinfo);
}
