import type { Context } from 'koa';
import type { SignIn } from '../../connectors/connector.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import { MAX_LOGIN_LENGTH } from '../config/sections/local-accounts.ts';
import type { Core } from '../core.ts';
import { CHOOSER_PATH } from '../login/chooser.ts';
import { offeredUpstreams } from '../login/connector-choice.ts';
import { staleLogin } from '../login/pending-login.ts';
import type { Login } from '../login/pending-login.ts';
import { readParams } from '../web/body.ts';
import { stateOf } from '../web/request-state.ts';
import type { Accounts } from './accounts.ts';
import { KnownBrowser } from './known-browser.ts';
import { INVALID_CREDENTIALS } from './password-check.ts';
import { retryAfter } from '../web/form-retry.ts';
import type { Retry } from '../web/form-retry.ts';
import { PASSWORD_PATH } from './upstream.ts';

async function show(core: Core, ctx: Context, login: Login, typed: string, retry?: Retry): Promise<void> {
  const { logins, pages, catalog } = core;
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

type Parts = Core & { accounts: Accounts };

async function takePassword(core: Parts, ctx: Context, login: Login, form: URLSearchParams): Promise<void> {
  const { logins, journey, catalog } = core;
  const { pending } = login;
  // The back button, or a second click, after the password was accepted. A finished login checks it again.
  if (pending.authentication && !pending.finished) return journey.advance(ctx, login);
  const connector = (await catalog.upstream(LOCAL_CONNECTOR))?.connector;
  if (!connector?.verifyPassword || logins.awaited(login)?.connectorId !== LOCAL_CONNECTOR) {
    throw staleLogin('this login is not waiting for a password');
  }
  if (ctx.method !== 'POST') return show(core, ctx, login, pending.options.loginHint ?? '');

  const typed = form.get('login') ?? '';
  const known = new KnownBrowser(core);
  const mark = await known.markOf(ctx, typed);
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
    return show(core, ctx, login, typed, await retryAfter(core, ctx, error, INVALID_CREDENTIALS));
  }
  if (!mark) await known.remember(ctx, typed);
  await journey.authenticated(ctx, login, journey.proofOf(login, signIn));
}

export async function passwordPage(core: Parts, ctx: Context): Promise<void> {
  const form = await readParams(ctx);
  await core.logins.onPage(ctx, new URLSearchParams(ctx.querystring), (login) =>
    takePassword(core, ctx, login, form),
  );
}
