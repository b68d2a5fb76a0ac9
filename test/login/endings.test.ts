import { decodeJwt } from 'jose';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { APP_ORIGIN, Browser } from '../support/browser.ts';
import { run } from '../support/users.ts';
import { startHttpServer } from '../support/http-server.ts';
import { MIRA, NOAH, startOidcIdp } from '../support/oidc-idp.ts';
import { delivered, samlApp, SLO_URL, TestSamlApp } from '../support/saml-app.ts';

const SIGNED_OUT = `${APP_ORIGIN}/signed-out`;

let idp, broker, browser, wiki, chat, configWith;
const told = [];

beforeAll(async () => {
  idp = await startOidcIdp();
  const apps = await startHttpServer(({ form }) => {
    told.push(decodeJwt(form.get('logout_token')));
    return { status: 200 };
  });
  const entry = (id, more = {}) =>
    client({ id, backchannelLogoutURI: apps.origin, postLogoutRedirectURIs: [SIGNED_OUT], ...more });
  configWith =
    (ssoSharedWith) =>
    ({ callback, folder }) => ({
      storage: { type: 'sqlite3', config: { file: `${folder}/narthex.db` } },
      sessions: { validIfNotUsedFor: '20m' },
      staticClients: [entry('app', { ssoSharedWith }), entry('wiki')],
      samlApps: [samlApp('chat', { sloURL: SLO_URL })],
      connectors: [idp.connector(callback)],
    });
  broker = await startBroker(configWith(['*']));
  wiki = new TestApp(broker.issuer, 'wiki');
  chat = new TestSamlApp(broker.issuer, 'chat');
});
beforeEach(() => {
  browser = new Browser();
  idp.user = MIRA;
  idp.requests.length = told.length = 0;
});
afterEach(() => void vi.useRealTimers());

const idle = () => vi.setSystemTime(Date.now() + 21 * 60_000);
const quietly = async (app) => (await app.signIn({ prompt: 'none' }, browser)).claims;
const logoutOf = ({ tokens }) => ({ id_token_hint: tokens.id_token, post_logout_redirect_uri: SIGNED_OUT });
const logOut = (login, from = browser) =>
  from.visit(`${broker.issuer}/logout?${new URLSearchParams(logoutOf(login)).toString()}`);

describe('a login that waits on a page', () => {
  async function waiting(where, prompt = 'login consent') {
    const { page } = await wiki.signIn({ prompt }, where);
    return async () => wiki.finish(await where.submit(page, { approval: 'approve' }));
  }

  test("ends when its person is revoked, and another person's goes on", async () => {
    const approveMira = await waiting(browser);
    idp.user = NOAH;
    const approveNoah = await waiting(new Browser());
    expect((await run('users', 'revoke', broker.file, MIRA.email)).code).toBe(0);
    expect(broker.failureOf((await approveMira()).page)?.cause).toBe('login_stale');
    expect((await approveNoah()).claims.email).toBe(NOAH.email);
  });

  test('ends at a logout', async () => {
    const approve = await waiting(browser);
    await logOut(await broker.app.signIn({}, browser));
    expect(broker.failureOf((await approve()).page)?.cause).toBe('login_stale');
  });

  test('does not give the session back the groups that a later login lost', async () => {
    await broker.app.signIn({}, browser);
    const approve = await waiting(browser, 'consent');
    idp.user = { ...MIRA, groups: ['Everyone'] };
    await broker.app.signIn({ prompt: 'login' }, browser);
    await approve();
    expect((await quietly(broker.app)).groups).toEqual(['Everyone']);
  });
});

describe('after an idle session gave way to a new one', () => {
  test('a logout reaches the apps of both, and the upstream once', async () => {
    const first = await wiki.signIn({}, browser);
    idle();
    await wiki.signIn({}, browser);
    idle();
    expect((await logOut(await broker.app.signIn({}, browser))).url.href).toBe(SIGNED_OUT);
    expect(told.map(({ aud }) => aud).toSorted((a, b) => a.localeCompare(b))).toEqual([
      'app',
      'wiki',
      'wiki',
    ]);
    expect((await wiki.userinfo(first.tokens.access_token)).status).toBe(401);
    expect(idp.requestsTo('/logout')).toHaveLength(1);
  });

  test('a logout at an app of the old one ends the new one', async () => {
    const atChat = await chat.signIn({ browser });
    idle();
    await broker.app.signIn({}, browser);
    expect((await chat.logOut(atChat, { browser })).status).toEqual(['Success']);
    expect(await quietly(broker.app)).toBeUndefined();
  });

  test('a SAML app that was in both is told once, of the newer', async () => {
    await chat.signIn({ browser });
    idle();
    const login = await broker.app.signIn({}, browser);
    const { sessionIndex } = await chat.signIn({ browser });
    const request = delivered(await logOut(login));
    expect(request.sessionIndex).toBe(sessionIndex);
    expect((await chat.answerLogout(request, { browser })).page.url.href).toBe(SIGNED_OUT);
  });

  test("another person's logout leaves the old one alone", async () => {
    await wiki.signIn({}, browser);
    idle();
    idp.user = NOAH;
    await logOut(await broker.app.signIn({}, browser));
    expect(told.map(({ aud }) => aud)).toEqual(['app']);
  });
});

describe("the logout message for the upstream, which holds the upstream's ID token,", () => {
  test('is not given to an app that calls /logout itself', async () => {
    const page = await logOut(await broker.app.signIn({}, browser), new Browser());
    expect([page.url.href, idp.requestsTo('/logout').length]).toEqual([SIGNED_OUT, 0]);
    expect(await quietly(broker.app)).toBeUndefined();
  });

  test("is given to the session's browser, also after a POST without cookies", async () => {
    const form = logoutOf(await broker.app.signIn({}, browser));
    const page = await browser.visit(`${broker.issuer}/logout`, { form, from: new URL(APP_ORIGIN) });
    expect([page.url.href, idp.requestsTo('/logout').length]).toEqual([SIGNED_OUT, 1]);
    expect([...browser.cookies.keys()].join()).not.toContain('dex_session');
  });
});

test('an app that a reload takes out of ssoSharedWith stops reusing the session', async () => {
  await broker.app.signIn({}, browser);
  expect((await quietly(wiki)).email).toBe(MIRA.email);
  await broker.reload(configWith([]));
  expect([await quietly(wiki), (await quietly(broker.app)).email]).toEqual([undefined, MIRA.email]);
  await broker.reload();
});

test('an empty connector_id names no connector, so a SAML login reuses the session', async () => {
  await broker.app.signIn({}, browser);
  expect((await chat.open('?connector_id=', browser)).status).toEqual(['Success']);
  expect(idp.requestsTo('/authorize')).toHaveLength(1);
});

test('a reload that names another storage changes no persistent NameID', async () => {
  const { nameId } = await chat.signIn();
  await broker.reload((place) => ({ ...configWith(['*'])(place), storage: { type: 'memory' } }));
  expect((await chat.signIn()).nameId).toBe(nameId);
  await broker.reload();
});
