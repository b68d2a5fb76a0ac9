import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { client } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { APP_ORIGIN, Browser } from '../support/browser.ts';
import { startHttpServer } from '../support/http-server.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { delivered, publishedCertificates, samlApp, SLO_URL, TestSamlApp } from '../support/saml-app.ts';

const GOODBYE = `${APP_ORIGIN}/goodbye`;

let idp, broker, wiki, chat, mute, stranger, certificate, browser;
const logoutTokens = [];

beforeAll(async () => {
  idp = await startOidcIdp();
  const keys = await makeKeyPair('app', Date.now());
  stranger = await makeKeyPair('stranger', Date.now());
  const backChannel = await startHttpServer(({ form }) => ({ body: String(logoutTokens.push(form)) }));
  broker = await startBroker(({ callback }) => ({
    connectors: [idp.connector(callback)],
    sessions: { ssoSharedWithDefault: 'all' },
    staticClients: [client({ backchannelLogoutURI: backChannel.origin, postLogoutRedirectURIs: [GOODBYE] })],
    samlApps: [
      samlApp('wiki', { sloURL: SLO_URL, certificate: keys.certificate }),
      samlApp('chat', { sloURL: `${SLO_URL}/chat`, sloBinding: 'post', nameIDFormat: 'emailAddress' }),
      samlApp('mute'),
    ],
  }));
  wiki = new TestSamlApp(broker.issuer, 'wiki', keys.key);
  [chat, mute] = ['chat', 'mute'].map((id) => new TestSamlApp(broker.issuer, id));
  [certificate] = await publishedCertificates(broker.issuer);
});

beforeEach(() => {
  browser = new Browser();
  idp.requests.length = logoutTokens.length = 0;
});

const hasSession = async (where = browser) =>
  (await wiki.signIn({ browser: where, IsPassive: true })).status[0] === 'Success';

test.each(['redirect', 'post'])('a LogoutRequest by %s ends the session at every party', async (binding) => {
  const atWiki = await wiki.signIn({ browser });
  const atChat = await chat.signIn({ browser });
  await broker.app.signIn({}, browser);
  expect(idp.requestsTo('/authorize')).toHaveLength(1);
  expect(atChat.sessionIndex).not.toBe(atWiki.sessionIndex);

  const request = await wiki.logOut(atWiki, { browser, binding, ID: '_out', relayState: '/bye?a=b c' });
  const { nameId, format, sessionIndex } = atChat;
  expect(request).toMatchObject({
    name: 'LogoutRequest',
    to: `${SLO_URL}/chat`,
    nameId,
    format,
    sessionIndex,
  });
  expect(request.signedBy(certificate)).toEqual(['LogoutRequest']);

  const answer = await chat.answerLogout(request, { browser, binding });
  expect(answer).toMatchObject({
    name: 'LogoutResponse',
    to: SLO_URL,
    status: ['Success'],
    relayState: '/bye?a=b c',
  });
  expect([answer.header.InResponseTo, answer.signedBy(certificate)]).toEqual(['_out', ['LogoutResponse']]);
  expect([logoutTokens.length, idp.requestsTo('/logout').length, await hasSession()]).toEqual([1, 1, false]);
  expect(broker.failureOf((await chat.answerLogout(request)).page).cause).toBe('logout_stale');
});

test("an OIDC client's logout reaches a SAML app", async () => {
  const { tokens } = await broker.app.signIn({}, browser);
  const { nameId } = await wiki.signIn({ browser });
  const query = new URLSearchParams({ id_token_hint: tokens.id_token, post_logout_redirect_uri: GOODBYE });
  const request = delivered(await browser.visit(`${broker.issuer}/logout?${query.toString()}`));
  expect([request.nameId, request.signedBy(certificate)]).toEqual([nameId, ['LogoutRequest']]);
  expect((await wiki.answerLogout(request, { browser })).page.url.href).toBe(GOODBYE);
});

describe('PartialLogout is reported', () => {
  test('when another app has no logout address', async () => {
    const login = await wiki.signIn({ browser });
    await mute.signIn({ browser });
    expect((await wiki.logOut(login, { browser })).status).toEqual(['Success', 'PartialLogout']);
  });

  test.each([[['Responder']], [['Success', 'PartialLogout']]])(
    'when another app answers %j',
    async (status) => {
      const login = await wiki.signIn({ browser });
      await chat.signIn({ browser });
      const answer = await chat.answerLogout(await wiki.logOut(login, { browser }), { status });
      expect(answer.status).toEqual(['Success', 'PartialLogout']);
    },
  );
});

test('a SessionIndex ends one session, and a signed request without one ends them all', async () => {
  const [second, third] = [new Browser(), new Browser()];
  const login = await wiki.signIn({ browser });
  for (const other of [second, third]) await wiki.signIn({ browser: other });
  await wiki.logOut(login);
  expect([await hasSession(), await hasSession(second)]).toEqual([false, true]);
  await wiki.logOut({ nameId: login.nameId });
  expect([await hasSession(second), await hasSession(third)]).toEqual([false, false]);
});

test('a blank SessionIndex counts as none', async () => {
  const [atWiki, atMute] = [await wiki.signIn({ browser }), await mute.signIn({ browser })];
  const { page } = await mute.logOut({ ...atMute, sessionIndex: ' ' });
  expect([broker.failureOf(page).cause, await hasSession()]).toEqual(['saml_unsigned_request', true]);
  await wiki.logOut({ ...atWiki, sessionIndex: ' ' });
  expect(await hasSession()).toBe(false);
});

test('an app without a key logs out by SessionIndex, and only by its own', async () => {
  const atWiki = await wiki.signIn({ browser });
  const atMute = await mute.signIn({ browser });
  const { page } = await mute.logOut({ nameId: atMute.nameId }, { browser });
  expect(broker.failureOf(page).cause).toBe('saml_unsigned_request');
  for (const named of [
    atWiki,
    { ...atMute, sessionIndex: atWiki.sessionIndex },
    { ...atMute, nameId: 'x' },
  ]) {
    await mute.logOut(named, { browser });
  }
  expect(await hasSession()).toBe(true);
  const last = await wiki.answerLogout(await mute.logOut(atMute, { browser }));
  expect([last.page.text, await hasSession()]).toEqual([
    expect.stringContaining('You are signed out'),
    false,
  ]);
});

test('a LogoutRequest that is unsigned, forged or stale ends nothing', async () => {
  const login = await wiki.signIn({ browser });
  const past = new Date(Date.now() - 11 * 60_000).toISOString();
  for (const [cause, fault] of [
    ['saml_unsigned_request', { key: null }],
    ['saml_unknown_key', { key: stranger.key }],
    ['saml_verifiers_disagree', { binding: 'post', ID: "_a'b" }],
    ['saml_stale_request', { IssueInstant: past }],
    ['saml_stale_request', { NotOnOrAfter: past }],
    ['saml_wrong_version', { Version: '1.1' }],
  ] as const) {
    const { page } = await wiki.logOut(login, { browser, ...fault });
    expect(page.status).toBe(400);
    expect(broker.failureOf(page)).toMatchObject({
      cause,
      entity_id: 'wiki.example.com',
    });
  }
  expect(await hasSession()).toBe(true);
});

test('a logout of a session that is already over succeeds', async () => {
  const login = await wiki.signIn({ browser });
  await wiki.logOut(login, { browser });
  expect((await wiki.logOut(login, { browser })).status).toEqual(['Success']);
});
