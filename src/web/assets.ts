import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { extname } from 'node:path';
import type { Context } from 'koa';
import { readLogo } from './logo.ts';
import type { Route } from './route.ts';
import { type Theme, THEME_FAVICON, THEME_LOGO, THEME_STYLESHEET } from './theme.ts';

interface Asset {
  extension: string;
  bytes: Buffer;
  version: string;
}

export interface Assets {
  urls: { stylesheets: string[]; forwardScript: string; logo: string; favicon: string };
  /** The files and folders that were read. */
  watched: string[];
  routes: Route[];
}

/** An SVG opened on its own could otherwise run script on our origin. */
export const ASSET_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox";

/** The files that pages load. They are held in memory, so no request's path reaches the disk. */
export function createAssets(base: string, theme: Theme, logoURL?: string): Assets {
  const logo = readLogo(logoURL, theme);
  const [ownLogo, ownStyles] = [builtIn('logo.svg'), builtIn('narthex.css')];
  // Of two entries for one address, the later counts.
  const assets = new Map<string, Asset>([
    ['static/logo.svg', ownLogo],
    // Dex's path, whatever the image's type: browsers go by Content-Type.
    [THEME_LOGO, ownLogo],
    ...[...theme.files].map(([address, bytes]) => [address, asset(extname(address), bytes)] as const),
    ['static/narthex.css', ownStyles],
    ['static/forward.js', builtIn('forward.js')],
  ]);
  if (logo.source === 'file') assets.set(THEME_LOGO, asset(logo.extension, logo.bytes));
  const isThemed = theme.files.has(THEME_STYLESHEET);
  if (isThemed) assets.set('static/narthex.css', beneathTheme(ownStyles));

  const urlOf = (address: string): string =>
    `${base}/${address.split('/').map(encodeURIComponent).join('/')}?v=${assets.get(address)?.version}`;
  const ownAddress = logo.source === 'file' ? THEME_LOGO : 'static/logo.svg';
  const logoUrl =
    logo.source === 'url' ? logo.url : urlOf(logo.source === 'theme' ? logo.address : ownAddress);
  const urls = {
    stylesheets: ['static/narthex.css', ...(isThemed ? [THEME_STYLESHEET] : [])].map(urlOf),
    forwardScript: urlOf('static/forward.js'),
    logo: logoUrl,
    favicon: theme.files.has(THEME_FAVICON) ? urlOf(THEME_FAVICON) : logoUrl,
  };
  const watched = [...theme.watched, ...(logoURL && logo.source === 'file' ? [logoURL] : [])];

  const folder = (name: string): Route => ({
    methods: ['GET'],
    path: `/${name}/*`,
    unmetered: true,
    handle: (ctx, params) => serve(ctx, assets.get(`${name}/${params['*']}`)),
  });
  const robots: Route = {
    methods: ['GET'],
    path: '/robots.txt',
    unmetered: true,
    handle(ctx) {
      ctx.body = 'User-agent: *\nDisallow: /\n';
    },
  };
  return { urls, watched, routes: [folder('static'), folder('theme'), robots] };
}

function asset(extension: string, bytes: Buffer): Asset {
  return { extension, bytes, version: createHash('sha256').update(bytes).digest('hex').slice(0, 12) };
}

function builtIn(name: string): Asset {
  return asset(extname(name), readFileSync(new URL(`static/${name}`, import.meta.url)));
}

/** In a cascade layer, even the most specific of our rules yields to the theme's. */
function beneathTheme({ bytes }: Asset): Asset {
  return asset(
    '.css',
    Buffer.from(`@layer {\n${bytes.toString()}}\n${builtIn('themed.css').bytes.toString()}`),
  );
}

function serve(ctx: Context, found: Asset | undefined): void {
  if (!found) {
    ctx.status = 404;
    return;
  }
  ctx.status = 200;
  ctx.etag = found.version;
  ctx.set({
    'Cache-Control': ctx.query.v === found.version ? 'public, max-age=31536000, immutable' : 'no-cache',
    'Content-Security-Policy': ASSET_POLICY,
    'X-Content-Type-Options': 'nosniff',
  });
  ctx.type = found.extension;
  if (ctx.fresh) ctx.status = 304;
  else ctx.body = found.bytes;
}
