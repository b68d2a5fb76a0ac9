import { fileURLToPath } from 'node:url';
import { Eta } from 'eta';
import type { Context } from 'koa';
import { Failure } from '../../connectors/failure.ts';
import type { BrowserMessage } from '../../connectors/services.ts';
import { createAssets } from './assets.ts';
import type { FrontendConfig } from './config.ts';
import type { PageData } from './page-data.ts';
import { pageHeaders, PRIVATE_HEADERS } from './page-headers.ts';
import type { Route } from './route.ts';
import { isImageUrl, isSafeLink } from './safe-url.ts';
import { explainScopes } from './scope-descriptions.ts';
import { readTheme, sourcesOf, type Theme, THEME_LOGO, THEME_STYLESHEET } from './theme.ts';

export interface Pages {
  show<Name extends keyof PageData>(ctx: Context, name: Name, data: PageData[Name], status?: number): void;
  /** Sends the browser on: by a redirect for GET, by the forward page for POST. */
  send(ctx: Context, message: BrowserMessage): void;
  routes: Route[];
  /** The files and folders that their look was read from. */
  watched: string[];
}

interface PagesOptions {
  issuer: string;
  frontend: FrontendConfig;
  env: NodeJS.ProcessEnv;
}

const TEMPLATES = fileURLToPath(new URL('templates', import.meta.url));

/** Undefined leaves the choice to the browser. What was made for Dex never expected that. */
function colourSchemeOf(name: string | undefined, { files }: Theme): string | undefined {
  if (files.has(THEME_STYLESHEET)) return 'light';
  if (name === 'light' || name === 'dark') return name;
  return files.has(THEME_LOGO) ? 'light' : undefined;
}

export function createPages({ issuer, frontend, env }: PagesOptions): Pages {
  const base = issuer.replace(/\/+$/, '');
  const theme = readTheme(frontend, env);
  const assets = createAssets(base, theme, frontend.logoURL);
  const site = {
    name: frontend.issuer,
    scheme: colourSchemeOf(frontend.theme, theme),
    isThemed: theme.files.has(THEME_STYLESHEET),
    ...assets.urls,
  };
  const styles = [...site.stylesheets, ...sourcesOf(theme, 'stylesheet', base)];
  const images = [site.logo, site.favicon, ...sourcesOf(theme, 'image', base)];
  const fonts = sourcesOf(theme, 'font', base);
  const eta = new Eta({ views: TEMPLATES, cache: true });

  const show: Pages['show'] = (ctx, name, data, status = 200) => {
    const page: PageData[keyof PageData] = data;
    if ('url' in page) requireSafe(page.url);
    const appLogo = 'app' in page && isImageUrl(page.app.logoURL ?? '') ? page.app.logoURL : undefined;
    const html = eta.render(name, { ...page, site, appLogo, isSafeLink, explainScopes });
    ctx.status = status;
    ctx.set(
      pageHeaders({
        styles,
        fonts,
        scripts: name === 'forward' ? [site.forwardScript] : [],
        images: [...images, appLogo, 'qrCode' in page ? page.qrCode : undefined],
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

  return { show, send, routes: assets.routes, watched: assets.watched };
}

function requireSafe(url: string): void {
  if (isSafeLink(url)) return;
  throw new Failure('bad_request', 'unsafe_destination', 'a browser cannot safely be sent to this address', {
    fields: { received: url.split(/[?#]/, 1)[0]?.slice(0, 100) },
  });
}
