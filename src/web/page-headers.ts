/** For every reply whose URL or body belongs to one person's login. */
export const PRIVATE_HEADERS = { 'Cache-Control': 'no-store', 'Referrer-Policy': 'no-referrer' } as const;

/** The absolute URLs of all that a page loads. One that ends in a slash stands for a folder. */
interface PageNeeds {
  styles: string[];
  scripts: string[];
  images: (string | undefined)[];
  fonts?: string[];
  hasForm: boolean;
}

export function pageHeaders({
  styles,
  scripts,
  images,
  fonts = [],
  hasForm,
}: PageNeeds): Record<string, string> {
  const policy = [
    "default-src 'none'",
    ...directive('style-src', styles),
    ...directive('script-src', scripts),
    ...directive('img-src', images),
    ...directive('font-src', fonts),
    "base-uri 'none'",
    "frame-ancestors 'none'",
    // Chromium holds every redirect after a post to form-action. Ours end at an IdP, an app or a
    // native app's scheme, and those may redirect again, so a page with a form can name no list.
    ...(hasForm ? [] : ["form-action 'none'"]),
  ];
  return {
    ...PRIVATE_HEADERS,
    'Content-Security-Policy': policy.join('; '),
    'X-Content-Type-Options': 'nosniff',
    'X-Frame-Options': 'DENY',
  };
}

function directive(name: string, urls: (string | undefined)[]): string[] {
  const sources = new Set(urls.filter((url) => url !== undefined).map(sourceOf));
  return sources.size > 0 ? [`${name} ${[...sources].join(' ')}`] : [];
}

/** Names the very file, since an app may share our origin. */
function sourceOf(address: string): string {
  const url = new URL(address);
  if (url.protocol === 'data:') return 'data:';
  // CSP has no way to write an IPv6 address or a host with an underscore.
  if (!/^[a-z0-9.-]+$/.test(url.hostname)) return "'self'";
  return url.origin + url.pathname.replace(/[;,]/g, encodeURIComponent);
}
