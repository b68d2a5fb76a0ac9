/** The address of one of our routes. It comes from `issuer`, never from a request. */
export type PublicUrl = (path: string, query?: Record<string, string>) => string;

export function urlsUnder(issuer: string): PublicUrl {
  const base = issuer.replace(/\/$/, '');
  return (path, query) => (query ? `${base}${path}?${new URLSearchParams(query).toString()}` : base + path);
}
