import type { Context } from 'koa';
import type { WebConfig } from './config.ts';

/** One list of origins for all clients, as in Dex. */
export function applyCors(ctx: Context, { allowedOrigins, allowedHeaders }: WebConfig): void {
  if (allowedOrigins.length === 0) return;
  ctx.vary('Origin');
  const origin = ctx.get('origin');
  const anyOrigin = allowedOrigins.includes('*');
  if (!origin || !(anyOrigin || allowedOrigins.includes(origin))) return;
  ctx.set('Access-Control-Allow-Origin', anyOrigin ? '*' : origin);
  if (ctx.method === 'OPTIONS') {
    ctx.set('Access-Control-Allow-Methods', 'GET, POST');
    ctx.set('Access-Control-Allow-Headers', [...allowedHeaders, 'Content-Type', 'DPoP'].join(', '));
    ctx.set('Access-Control-Max-Age', '600');
  } else {
    ctx.set('Access-Control-Expose-Headers', 'WWW-Authenticate');
  }
}
