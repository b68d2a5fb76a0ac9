import { randomUUID } from 'node:crypto';
import type { RequestListener } from 'node:http';
import Koa from 'koa';
import type { Context } from 'koa';
import { messageOf } from '../../connectors/failure.ts';
import type { Clock, Logger } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import type { Observer } from '../telemetry/observer.ts';
import { ASSET_POLICY } from './assets.ts';
import { clientAddressReader } from './client-address.ts';
import type { WebConfig } from './config.ts';
import { applyCors } from './cors.ts';
import { asFailure } from './failure-log.ts';
import type { FailureLog } from './failure-log.ts';
import { replyWithErrorPage, replyWithOAuthError } from './failure-reply.ts';
import { HttpFailure } from './http-failure.ts';
import type { Pages } from './pages.ts';
import { RateLimit } from './rate-limit.ts';
import { stateOf } from './request-state.ts';
import type { Route } from './route.ts';
import { createRouter } from './router.ts';
import type { RouteMatch } from './router.ts';
import { declineHeadOrPrefetch, isHeadOrPrefetch } from './prefetch.ts';

interface Parts {
  issuer: string;
  web: WebConfig;
  store: Store;
  pages: Pages;
  failures: FailureLog;
  observer: Observer;
  log: Logger;
  now: Clock;
}

async function dispatch(ctx: Context, matches: RouteMatch[]): Promise<void> {
  const method = ctx.method === 'HEAD' ? 'GET' : ctx.method;
  const match = matches.find(({ route }) => route.methods.some((allowed) => allowed === method));
  if (match) {
    const { route, params } = match;
    const isHarmless = route.api || route.unmetered || route.readOnly;
    return isHarmless || !isHeadOrPrefetch(ctx) ? route.handle(ctx, params) : declineHeadOrPrefetch(ctx);
  }
  if (matches.length === 0) {
    const advice = 'There is no page at this address. Open the app that you want, and sign in from there.';
    throw new HttpFailure(404, 'not_found', 'no such route', { advice, routine: true });
  }
  ctx.set('Allow', matches.flatMap(({ route }) => route.methods).join(', '));
  if (method !== 'OPTIONS') {
    const advice = 'This address does not take that method.';
    throw new HttpFailure(405, 'method_not_allowed', `${method} is not served here`, {
      advice,
      routine: true,
    });
  }
  ctx.status = 204;
}

/** What every request passes through, in order. */
export function createWebApp(parts: Parts, routes: Route[]): RequestListener {
  const { issuer, web, store, pages, failures, observer, log, now } = parts;
  const routesAt = createRouter(issuer, routes);
  const addressOf = clientAddressReader(web.clientRemoteIP);
  const rateLimit = new RateLimit(web.rateLimit, { store, log, now });
  const app = new Koa();
  app.on('error', (error: unknown) => log.debug('connection failed', { detail: messageOf(error) }));

  app.use(async (ctx) => {
    const started = performance.now();
    const matches = routesAt(ctx.path);
    const route = matches[0]?.route;
    Object.assign(stateOf(ctx), { requestId: randomUUID(), clientAddress: addressOf(ctx.req) });
    ctx.set('X-Content-Type-Options', 'nosniff');
    if (route?.cors) applyCors(ctx, web);

    try {
      if (route && !route.unmetered) await rateLimit.count(ctx, route.api ? 'api' : 'pages');
      await dispatch(ctx, matches);
      if (!route?.unmetered) await store.flush();
    } catch (error) {
      const failure = asFailure(error);
      ctx.remove('Location');
      // A session that the store may have lost must not start.
      if (failure.kind === 'unavailable') ctx.remove('Set-Cookie');
      await failures.record(ctx, failure);
      if (route?.api) replyWithOAuthError(ctx, failure);
      else await replyWithErrorPage(pages, ctx, failure);
    }

    const isAsset = ctx.response.get('Content-Security-Policy') === ASSET_POLICY;
    ctx.set(web.headers);
    // A policy that was written for the pages must not let an SVG run script.
    if (isAsset && web.headers['Content-Security-Policy']) ctx.append('Content-Security-Policy', 'sandbox');
    const labels = { handler: route?.path ?? '', method: ctx.method, code: ctx.status };
    observer.request(labels, (performance.now() - started) / 1000, ctx.response.length ?? 0);
  });

  const handle = app.callback();
  return (request, response) => void handle(request, response);
}
