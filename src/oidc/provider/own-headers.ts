import type { Context } from 'koa';

const OWN_HEADERS = [
  // Browser sessions are ours, and are shared with SAML apps.
  'set-cookie',
  // A browser leaves by way of our pages, which check the address and keep its text as it was registered.
  'location',
  // As in Dex, `web.allowedOrigins` holds for all clients.
  'access-control-allow-origin',
  'access-control-expose-headers',
  'vary',
  // A refusal is rethrown as a Failure, and its endpoint words the challenge.
  'www-authenticate',
];

/** Undoes what the provider writes to the headers that are ours to set. */
export async function keepingOwnHeaders({ res }: Context, serve: () => Promise<void>): Promise<void> {
  const before = OWN_HEADERS.map((name) => {
    const value = res.getHeader(name);
    return [name, Array.isArray(value) ? [...value] : value] as const;
  });
  try {
    await serve();
  } finally {
    for (const [name, value] of before) {
      if (value === undefined) res.removeHeader(name);
      else res.setHeader(name, value);
    }
  }
}
