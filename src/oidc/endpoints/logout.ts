import type { Context } from 'koa';
import { Failure } from '../../../connectors/failure.ts';
import type { BrowserMessage } from '../../../connectors/services.ts';
import type { Sessions } from '../../login/sessions.ts';
import { readParams } from '../../web/body.ts';
import { traceOf } from '../../web/request-state.ts';
import { isListed, withQuery } from '../dex/redirects.ts';
import { hasFormToken, protectedForm } from '../form-token.ts';
import { PATHS } from '../capabilities.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { BrowserBinding } from '../../login/browser-binding.ts';
import type { LogoutJourney } from '../../login/logout-journey.ts';
import type { Pages } from '../../web/pages.ts';
import type { PublicUrl } from '../../web/public-url.ts';
import type { TokenReader } from '../token-reader.ts';

const PARAMETERS = ['id_token_hint', 'client_id', 'post_logout_redirect_uri', 'state'];
const MAX_STATE_LENGTH = 4096;

function badLogout(cause: string, detail: string, received?: string): Failure {
  const advice =
    'The app sent a sign-out request that cannot be used. Give your administrator the reference below.';
  return new Failure('bad_request', cause, detail, { advice, fields: { received } });
}

async function wayBack(
  catalog: Catalog,
  clientId: string | undefined,
  params: URLSearchParams,
): Promise<BrowserMessage | undefined> {
  const uri = params.get('post_logout_redirect_uri');
  const state = params.get('state');
  if (!uri) return undefined;
  if (!clientId)
    throw badLogout('logout_without_client', 'post_logout_redirect_uri needs id_token_hint or client_id');
  const client = await catalog.client(clientId);
  if (!client || !isListed(client, client.postLogoutRedirectURIs, uri)) {
    throw badLogout(
      'invalid_post_logout_uri',
      "the address is not among the client's postLogoutRedirectURIs",
      uri,
    );
  }
  if (state && state.length > MAX_STATE_LENGTH)
    throw badLogout('state_too_long', `state is over ${MAX_STATE_LENGTH} characters`);
  return { method: 'GET', url: withQuery(uri, state ? { state } : {}) };
}

interface Parts {
  tokens: TokenReader;
  catalog: Catalog;
  sessions: Sessions;
  logoutJourney: LogoutJourney;
  browsers: BrowserBinding;
  pages: Pages;
  url: PublicUrl;
}

/** OpenID Connect RP-Initiated Logout 1.0. */
export async function serveLogout(parts: Parts, ctx: Context): Promise<void> {
  const { tokens, catalog, sessions, logoutJourney, browsers, pages, url } = parts;
  const params = await readParams(ctx);
  const token = params.get('id_token_hint');
  const hint = token ? await tokens.readHint(token) : undefined;
  if (token && !hint)
    throw badLogout('invalid_id_token_hint', 'id_token_hint is not an ID token that we issued');
  const clientId = params.get('client_id') || hint?.clientId;
  if (hint && hint.clientId !== clientId)
    throw badLogout('wrong_client', 'id_token_hint was issued to another client', clientId);
  const last = await wayBack(catalog, clientId, params);
  traceOf(ctx).appId = hint?.clientId;

  // A POST from the app's site brings no cookie: the hint then names the session, or our own form brings the cookie.
  const own = await sessions.ofBrowser(ctx);
  const isUnproven = own ? own.id !== hint?.sid : !hint && ctx.method === 'POST';
  if (isUnproven && !hasFormToken(browsers, ctx, params)) {
    const kept = Object.fromEntries([...params].filter(([name]) => PARAMETERS.includes(name)));
    return pages.show(ctx, 'confirm', {
      title: 'Sign out?',
      text: 'You will be signed out of the apps that you opened in this browser.',
      button: 'Sign out',
      form: protectedForm(browsers, ctx, url(PATHS.logout), kept),
    });
  }
  const hinted = hint?.sid && hint.sid !== own?.id ? await sessions.get(hint.sid) : undefined;
  await logoutJourney.begin(ctx, {
    sessions: [own, hinted].filter((session) => !!session),
    askedBy: hint ? { appId: hint.clientId } : 'person',
    last,
  });
}
