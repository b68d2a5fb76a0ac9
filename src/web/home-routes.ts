import type { Pages } from './pages.ts';
import type { PublicUrl } from './public-url.ts';
import type { Route } from './route.ts';

/** What someone finds who opens the issuer itself, and Dex's health check for load balancers. */
export function homeRoutes(pages: Pages, url: PublicUrl, isHealthy: () => Promise<boolean>): Route[] {
  const open = { methods: ['GET'], unmetered: true } satisfies Partial<Route>;
  return [
    {
      ...open,
      path: '/',
      cors: true,
      handle: (ctx) =>
        pages.show(ctx, 'notice', {
          title: 'Sign in from your app',
          text: 'This service signs you in to other apps. Open the one that you want, and it will send you here.',
          link: { label: 'OpenID configuration', url: url('/.well-known/openid-configuration') },
        }),
    },
    {
      ...open,
      path: '/healthz',
      async handle(ctx) {
        const healthy = await isHealthy();
        ctx.status = healthy ? 200 : 500;
        ctx.set('Cache-Control', 'no-store');
        ctx.body = healthy ? 'Health check passed' : 'Health check failed.';
      },
    },
  ];
}
