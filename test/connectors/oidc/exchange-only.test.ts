import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { examine } from '../../../src/cli/doctor/examine.ts';
import { Browser } from '../../support/browser.ts';
import { check, checkFile, oidcConnector } from '../../support/config-check.ts';
import { account } from '../../support/local-accounts.ts';
import { MIRA } from '../../support/oidc-idp.ts';
import { DISCOVERY, OFFLINE, oidcSite } from '../support.ts';

const { idp, site, answer } = await oidcSite();
const { app, broker } = site;

const BARE = { clientID: undefined, clientSecret: undefined, redirectURI: undefined };
const FOR_CI = { ...BARE, exchangeAudiences: ['ci'] };
const JOB = { sub: 'system:serviceaccount:build:runner', aud: ['ci'] };
const PASSWORDS = { enablePasswordDB: true, staticPasswords: [account('ada')] };

async function exchange(subject_token, type = 'id_token') {
  const { status, body } = await app.post('/token', {
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    connector_id: site.id,
    subject_token,
    subject_token_type: `urn:ietf:params:oauth:token-type:${type}`,
    ...OFFLINE,
  });
  return status === 200 ? { cause: 'none', body } : broker.failureOf({ text: body.error_description });
}

test.each([
  ['an audience', FOR_CI, []],
  [
    "an audience and Argo CD's redirectURI",
    { ...FOR_CI, redirectURI: oidcConnector().config.redirectURI },
    [],
  ],
  ['only an issuer', BARE, [/warning: .*exchangeAudiences.*add clientID and redirectURI$/]],
  ['only a redirectURI', { clientID: '', clientSecret: '' }, [/warning: .*exchangeAudiences.*add clientID$/]],
  ['no redirectURI', { redirectURI: undefined }, [/warning: without a redirectURI/]],
  ['a secret but no clientID', { clientID: undefined }, [/error: .*no clientID; add it/]],
])('check, of a connector with %s', (_title, config, lines) => {
  expect(check({ connectors: [oidcConnector(config)] }).lines).toEqual(
    lines.map((line) => expect.stringMatching(line)),
  );
});

test("a job's token is exchanged, for no refresh token, at a provider that publishes only its keys", async () => {
  await site.use({ ...FOR_CI, userNameKey: 'sub', scopes: ['groups', 'federated:id'], getUserInfo: true });
  answer(DISCOVERY, { json: { issuer: idp.issuer, jwks_uri: `${idp.issuer}/keys` } });
  const { body } = await exchange(await idp.sign(JOB));
  expect(decodeJwt(body.access_token)).toMatchObject({ aud: 'app', name: JOB.sub });
  expect(body.refresh_token).toBeUndefined();
});

test.each([[['ci']], ['app'], [''], [[]], ['*'], [undefined]])(
  'with no audience named, a token for %j is refused, and the log says what to add',
  async (aud) => {
    await site.use({ ...BARE, getUserInfo: true });
    const token = await idp.sign({ ...JOB, aud });
    expect(await exchange(token)).toMatchObject({
      cause: 'oidc_wrong_audience',
      detail: expect.stringContaining('exchangeAudiences'),
      received: aud ?? null,
    });
    answer('/userinfo', { json: MIRA });
    expect((await exchange(token, 'access_token')).cause).toBe('oidc_wrong_audience');
  },
);

test.each([
  ['ci', 'none'],
  ['other', 'oidc_wrong_audience'],
])("an access token whose signed userinfo is for %s: the refusal's cause is %s", async (aud, cause) => {
  await site.use({ ...FOR_CI, getUserInfo: true });
  answer('/userinfo', {
    headers: { 'content-type': 'application/jwt' },
    body: await idp.sign({ ...JOB, aud }),
  });
  expect((await exchange(await idp.sign(JOB), 'access_token')).cause).toBe(cause);
});

test('an opaque access token is refused, since introspection needs a client', async () => {
  await site.use({ ...FOR_CI, getUserInfo: true });
  idp.amend[DISCOVERY] = () => ({ introspection_endpoint: `${idp.origin}/introspect` });
  answer('/userinfo', { json: MIRA });
  expect((await exchange('opaque', 'access_token')).cause).toBe('oidc_unknown_audience');
});

test.each(['clientID', 'redirectURI'])('without %s, no browser is sent to it', async (key) => {
  const config = { clientSecret: undefined, [key]: undefined };
  const detail = expect.stringContaining(`has no ${key}`);
  await site.use(config);
  expect(await site.failure()).toMatchObject({ page: 403, cause: 'no_connector', detail });
  for (const url of [app.authUrl({ connector_id: site.id }), `${broker.callback}/${site.id}?code=1`]) {
    const page = await new Browser().visit(url);
    expect([page.status, page.text]).toEqual([403, expect.stringContaining('is for programs')]);
    expect(broker.failureOf(page)).toMatchObject({ cause: 'connector_exchange_only', detail });
  }

  await site.use(config, PASSWORDS);
  expect((await site.attempt()).page.url.pathname).toBe('/dex/auth/local/login');
  await site.use(config, { ...PASSWORDS, oauth2: { alwaysShowLoginScreen: true } });
  const { html } = (await site.attempt()).page;
  expect([html.includes('/auth/local'), html.includes('Corp')]).toEqual([true, false]);
  expect(idp.requests).toEqual([]);
});

test('while its clientID is lost, no login goes on, none is destroyed, and a logout still works', async () => {
  const [keys, browser, leaving] = [{ sessions: {} }, new Browser(), new Browser()];
  await site.use({}, keys);
  const { tokens } = await site.signIn(OFFLINE, browser);
  const { id_token } = (await site.signIn({}, leaving)).tokens;

  await site.use(FOR_CI, keys, site.id);
  expect(await site.refresh(tokens)).toMatchObject({
    status: 502,
    logged: { cause: 'connector_exchange_only' },
  });
  expect(broker.failureOf((await site.attempt({}, browser)).page).cause).toBe('no_connector');
  const farewell = await leaving.visit(`${broker.issuer}/logout?id_token_hint=${id_token}`);
  expect([farewell.text, idp.requestsTo('/logout')]).toEqual([expect.stringMatching(/signed out/), []]);

  await site.use({}, keys, site.id);
  expect((await site.refresh(tokens)).status).toBe(200);
});

test.each([
  [FOR_CI, 'ok', 'takes tokens for ci'],
  [BARE, 'warning', 'exchangeAudiences'],
])('with %j, doctor has nothing for a console, and its verdict is %s', async (config, status, text) => {
  await site.use(config);
  const found = await examine(checkFile(broker.file).config, {});
  const { results, consoleValues } = found.find(({ subject }) => subject.startsWith('connector'));
  expect(results.filter((result) => result.status === 'failed')).toEqual([]);
  expect(results.at(-1)).toEqual({ check: 'token exchange', status, detail: expect.stringContaining(text) });
  expect(consoleValues).toEqual({});
});

test('check warns of an audience that no rule narrows', () => {
  const keys = {
    connectors: [oidcConnector({ ...BARE, exchangeAudiences: ['ci'] })],
    staticClients: [{ id: 'ci', name: 'CI', public: true }],
  };
  expect(check(keys).lines).toEqual([
    expect.stringMatching(/warning: whoever gets a token for this audience/),
  ]);
  const rule = { name: 'ours', when: 'upstream.owner == "1"', allow: { appLabels: { '*': '*' } } };
  expect(check({ ...keys, accessRules: [rule] }).lines).toEqual([]);
});
