import { fileURLToPath } from 'node:url';
import { Eta } from 'eta';
import type { Context } from 'koa';
import { Failure } from '../../connectors/failure.ts';
import type { BrowserMessage } from '../../connectors/services.ts';
import { createAssets } from './assets.ts';
import type { PageData } from './page-data.ts';
import { pageHeaders, PRIVATE_HEADERS } from './page-headers.ts';
import type { Route } from './route.ts';
import { isImageUrl, isSafeLink } from './safe-url.ts';
import { explainScopes } from './scope-descriptions.ts';

export interface Pages {
  show<Name extends keyof PageData>(ctx: Context, name: Name, data: PageData[Name], status?: number): void;
  /** Sends the browser on: by a redirect for GET, by the forward page for POST. */
  send(ctx: Context, message: BrowserMessage): void;
  routes: Route[];
}

interface PagesOptions {
  issuer: string;
  frontend: { issuer: string; logoURL?: string | undefined; theme?: string | undefined };
}

const TEMPLATES = fileURLToPath(new URL('templates', import.meta.url));

export function createPages({ issuer, frontend }: PagesOptions): Pages {
  const assets = createAssets(issuer.replace(/\/+$/, ''), frontend.logoURL);
  const theme = frontend.theme === 'light' || frontend.theme === 'dark' ? frontend.theme : undefined;
  const eta = new Eta({ views: TEMPLATES, cache: true });

  const show: Pages['show'] = (ctx, name, data, status = 200) => {
    const page: PageData[keyof PageData] = data;
    if ('url' in page) requireSafe(page.url);
    const appLogo = 'app' in page && isImageUrl(page.app.logoURL ?? '') ? page.app.logoURL : undefined;
    const site = { name: frontend.issuer, theme, ...assets.urls };
    const html = eta.render(name, { ...page, site, appLogo, isSafeLink, explainScopes });
    ctx.status = status;
    ctx.set(
      pageHeaders({
        styles: [site.stylesheet],
        scripts: name === 'forward' ? [site.forwardScript] : [],
        images: [site.logo, appLogo, 'qrCode' in page ? page.qrCode : undefined],
        // Users' text is escaped, so only a template can have written this.
        hasForm: html.includes('<form'),
      }),
    );
    ctx.type = 'html';
    ctx.body = html;
  };

  function send(ctx: Context, message: BrowserMessage): void {
    if (message.method === 'POST') return show(ctx, 'forward', { url: message.url, fields: message.fields });
    requireSafe(message.url);
    ctx.status = 303;
    // Not ctx.redirect, which normalises the URL: SAML signs its exact bytes. Only what a header cannot carry is encoded.
    ctx.set({ ...PRIVATE_HEADERS, Location: message.url.replace(/[^ -~]+/g, encodeURI) });
    ctx.body = '';
  }

  return { show, send, routes: assets.routes };
}

function requireSafe(url: string): void {
  if (isSafeLink(url)) return;
  throw new Failure('bad_request', 'unsafe_destination', 'a browser cannot safely be sent to this address', {
    fields: { received: url.split(/[?#]/, 1)[0]?.slice(0, 100) },
  });
}
