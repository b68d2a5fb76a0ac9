import type { Context } from 'koa';
import type { SignIn } from '../../connectors/connector.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Journey } from '../login/journey.ts';
import type { Logins } from '../login/logins.ts';
import type { FailureLog } from '../web/failure-log.ts';
import type { Pages } from '../web/pages.ts';
import type { Route } from '../web/route.ts';
import { MAX_LOGIN_LENGTH } from './config.ts';
import { CHOOSER_PATH } from '../login/chooser.ts';
import { offeredUpstreams } from '../login/connector-choice.ts';
import { staleLogin } from '../login/pending-login.ts';
import type { Login } from '../login/pending-login.ts';
import { readParams } from '../web/body.ts';
import { stateOf } from '../web/request-state.ts';
import type { KnownBrowser } from './known-browser.ts';
import { INVALID_CREDENTIALS } from './password-check.ts';
import { retryAfter } from '../web/form-retry.ts';
import type { Retry } from '../web/form-retry.ts';
import { PASSWORD_PATH } from './local-connector.ts';

interface Parts {
  logins: Logins;
  journey: Journey;
  catalog: Catalog;
  knownBrowser: KnownBrowser;
  pages: Pages;
  failures: FailureLog;
}

async function show(parts: Parts, ctx: Context, login: Login, typed: string, retry?: Retry): Promise<void> {
  const { logins, pages, catalog } = parts;
  const hasChoice = !login.pending.options.connectorId && (await offeredUpstreams(catalog, login)).length > 1;
  const page = {
    app: { name: login.app.name, logoURL: login.app.logoURL },
    // As in Dex, a script may post just `login` and `password` to the page's own address.
    form: { action: logins.link(login, PASSWORD_PATH), hidden: {} },
    login: typed.slice(0, MAX_LOGIN_LENGTH),
    problem: retry?.problem,
    back: hasChoice ? { label: 'Sign in another way', url: logins.link(login, CHOOSER_PATH) } : undefined,
  };
  pages.show(ctx, 'password', page, retry?.status);
}

async function takePassword(parts: Parts, ctx: Context, login: Login, form: URLSearchParams): Promise<void> {
  const { logins, journey, catalog, knownBrowser, failures } = parts;
  const { pending } = login;
  // The back button, or a second click, after the password was accepted. A finished login checks it again.
  if (pending.authentication && !pending.finished) return journey.advance(ctx, login);
  const connector = (await catalog.upstream(LOCAL_CONNECTOR))?.connector;
  if (!connector?.verifyPassword || logins.awaitedTrip(login)?.connectorId !== LOCAL_CONNECTOR) {
    throw staleLogin('this login is not waiting for a password');
  }
  if (ctx.method !== 'POST') return show(parts, ctx, login, pending.options.loginHint ?? '');

  const typed = form.get('login') ?? '';
  const mark = await knownBrowser.markOf(ctx, typed);
  let signIn: SignIn;
  try {
    signIn = await connector.verifyPassword({
      login: typed,
      password: form.get('password') ?? '',
      clientAddress: stateOf(ctx).clientAddress,
      knownBrowser: mark,
      note: journey.noteTaker(login),
    });
  } catch (error) {
    return show(parts, ctx, login, typed, await retryAfter(failures, ctx, error, INVALID_CREDENTIALS));
  }
  if (!mark) await knownBrowser.remember(ctx, typed);
  await journey.authenticated(ctx, login, journey.proofOf(login, signIn));
}

export function passwordRoute(parts: Parts): Route {
  return {
    methods: ['GET', 'POST'],
    path: PASSWORD_PATH,
    async handle(ctx) {
      const form = await readParams(ctx);
      await parts.logins.onPage(ctx, new URLSearchParams(ctx.querystring), (login) =>
        takePassword(parts, ctx, login, form),
      );
    },
  };
}
