import type { Context } from 'koa';
import { PRIVATE_HEADERS } from './page-headers.ts';

/** The standard header, and those of older Chrome, Firefox and Safari. */
const PURPOSE_HEADERS = ['sec-purpose', 'purpose', 'x-moz', 'x-purpose'];

const isSpeculative = (ctx: Context): boolean =>
  PURPOSE_HEADERS.some((name) => /prefetch|prerender|preview/i.test(ctx.get(name)));

/** A request whose reply no one may ever see. */
export const isHeadOrPrefetch = (ctx: Context): boolean => ctx.method === 'HEAD' || isSpeculative(ctx);

/** A browser drops a prefetched reply only if it is no success. It then asks again when the person comes. */
export function declineHeadOrPrefetch(ctx: Context): void {
  ctx.status = isSpeculative(ctx) ? 403 : 200;
  ctx.set(PRIVATE_HEADERS);
  ctx.body = 'This is a step of a sign-in, which only a visit takes.';
}
