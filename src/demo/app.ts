import type { Context } from 'koa';
import * as openid from 'openid-client';
import { traceReport } from '../telemetry/trace-report.ts';
import { decodeSubject } from '../directory/subject.ts';
import type { Trace, Traces } from '../telemetry/trace.ts';
import type { Site } from './site.ts';

interface Options {
  issuer: string;
  secret: string;
  configFile: string;
  /** A real app never sees these. This one shares a process with the broker. */
  traces(this: void): Traces;
}

const COOKIE = 'narthex_demo_';

/** An ordinary OIDC client, which shows what it was told. */
export async function serveApp(site: Site, { issuer, secret, configFile, traces }: Options): Promise<void> {
  const client = await openid.discovery(new URL(issuer), 'sample-app', secret, undefined, {
    execute: [openid.allowInsecureRequests],
  });
  const show = (ctx: Context, outcome: object, trace: Trace | undefined): void =>
    site.show(ctx, 'outcome', { ...outcome, trace: trace && traceReport(trace).join('\n') });

  site.serve({
    '/': (ctx) => site.show(ctx, 'home', { configFile }),
    '/login': async (ctx) => {
      const [state, verifier] = [openid.randomState(), openid.randomPKCECodeVerifier()];
      ctx.cookies.set(COOKIE + state, verifier, { sameSite: 'lax', maxAge: 3600_000, path: '/callback' });
      const url = openid.buildAuthorizationUrl(client, {
        redirect_uri: `${site.origin}/callback`,
        scope: 'openid profile email groups',
        state,
        code_challenge: await openid.calculatePKCECodeChallenge(verifier),
        code_challenge_method: 'S256',
      });
      ctx.redirect(url.href);
    },
    '/callback': async (ctx) => {
      const url = new URL(ctx.url, site.origin);
      const state = url.searchParams.get('state') ?? '';
      const pkceCodeVerifier = ctx.cookies.get(COOKIE + state);
      if (!pkceCodeVerifier) throw new Error('This sign-in is finished, or began in another browser.');
      ctx.cookies.set(COOKIE + state, null, { path: '/callback' });

      const error = url.searchParams.get('error');
      if (error) {
        const [reference = ''] = /\w{5}-\w{5}/.exec(url.searchParams.get('error_description') ?? '') ?? [];
        return show(ctx, { error, reference }, await traces().get(reference));
      }
      const tokens = await openid.authorizationCodeGrant(client, url, {
        expectedState: state,
        pkceCodeVerifier,
      });
      const claims = tokens.claims();
      const person = claims && decodeSubject(claims.sub);
      show(ctx, { claims }, person && (await traces().latest(person)));
    },
  });
}
