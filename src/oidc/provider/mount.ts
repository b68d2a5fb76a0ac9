import type { Context } from 'koa';
import type { KoaContextWithOIDC, Provider } from 'oidc-provider';
import type { KeyRing, SigningKey } from '../keys/key-ring.ts';
import { failureOf } from './causes.ts';
import { keepingOwnHeaders } from './own-headers.ts';
import { providerRequestOf } from './request.ts';

/** Puts the parameters where the provider looks for those that a server in front of it has read. */
function offer(ctx: Context, params: URLSearchParams): void {
  const encoded = params.toString();
  if (ctx.method !== 'POST') return void (ctx.querystring = encoded);
  Object.assign(ctx.request, { body: encoded });
  ctx.req.headers['content-type'] = 'application/x-www-form-urlencoded';
  ctx.req.headers['content-length'] = `${encoded.length}`;
}

/** oidc-provider as a part of our Koa app. Our router chooses which of its routes can be reached. */
export class MountedProvider {
  #built: { kid: string; provider: Provider } | undefined;

  constructor(
    private readonly keys: KeyRing,
    private readonly build: (key: SigningKey) => Provider,
  ) {}

  /** A provider's keys are fixed, so a rotation builds another. It keeps nothing between requests. */
  async current(): Promise<Provider> {
    const key = await this.keys.signingKey();
    if (this.#built?.kid !== key.kid) this.#built = { kid: key.kid, provider: this.build(key) };
    return this.#built.provider;
  }

  /** Lets the provider answer the request at one of its paths. Its refusal is thrown as a Failure. */
  async serve(ctx: Context, path: string, params?: URLSearchParams): Promise<KoaContextWithOIDC> {
    const provider = await this.current();
    // The same request and response. `oidc` can be set on a context only once, and a request may come here twice.
    const mounted = Object.create(ctx) as KoaContextWithOIDC;
    const { url } = ctx;
    ctx.url = path;
    try {
      if (params) offer(ctx, params);
      await keepingOwnHeaders(ctx, async () => {
        for (const handle of provider.middleware) await handle(mounted, () => Promise.resolve());
      });
    } finally {
      ctx.url = url;
    }
    const { failed } = providerRequestOf(ctx);
    if (failed) throw failureOf(failed.error);
    return mounted;
  }
}
