import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt, jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { client } from '../../support/app.ts';
import { APP_ORIGIN, Browser } from '../../support/browser.ts';
import { newKeyPair } from '../../support/key-pair.ts';
import { MIRA } from '../../support/oidc-idp.ts';
import { DISCOVERY, OFFLINE, oidcSite } from '../support.ts';

const { idp, site, asked } = await oidcSite();
const { broker } = site;

const tokenRequests = () => idp.requestsTo('/token');

describe('the authorization request', () => {
  test("by default has Dex's parameters and a nonce, and none of the app's", async () => {
    await site.signIn({ nonce: 'app-nonce', acr_values: 'gold' });
    expect(asked()).toEqual({
      client_id: 'narthex',
      redirect_uri: broker.callback,
      response_type: 'code',
      scope: 'openid profile email',
      state: expect.not.stringContaining('app-state'),
      nonce: expect.stringMatching(/^[\w-]{43}$/),
    });
  });

  test.each([
    [{ scopes: ['email', 'openid', 'groups'] }, {}, { scope: 'openid email groups' }],
    [{ acrValues: ['silver', 'gold'] }, {}, { acr_values: 'silver gold' }],
    [{}, OFFLINE, { scope: 'openid profile email', access_type: 'offline', prompt: 'consent' }],
    [{ promptType: 'select_account' }, OFFLINE, { prompt: 'select_account' }],
    [{}, { ...OFFLINE, prompt: 'login' }, { prompt: 'login consent' }],
    [
      {},
      { login_hint: 'a+b@example.com&x=1', max_age: '60' },
      { login_hint: 'a+b@example.com&x=1', max_age: '60' },
    ],
  ])('with %j and %j has %j', async (config, params, expected) => {
    await site.use(config);
    await site.signIn(params);
    expect(asked()).toMatchObject(expected);
  });

  test('has no prompt when promptType is empty', async () => {
    await site.use({ promptType: '' });
    await site.signIn(OFFLINE);
    expect(asked()).not.toHaveProperty('prompt');
  });

  test.each([
    [{}, ['plain', 'S256'], 'S256'],
    [{}, ['plain'], 'plain'],
    [{ pkceChallenge: 'S256' }, [], 'S256'],
  ])('with %j and an offer of %j uses PKCE %s', async (config, offered, method) => {
    await site.use(config);
    idp.amend[DISCOVERY] = () => ({ code_challenge_methods_supported: offered });
    await site.signIn();
    const verifier = tokenRequests()[0].form.get('code_verifier');
    const hashed = createHash('sha256').update(verifier).digest('base64url');
    expect(asked()).toMatchObject({
      code_challenge_method: method,
      code_challenge: method === 'S256' ? hashed : verifier,
    });
  });
});

test('providerDiscoveryOverrides replace the published addresses, and keep their queries', async () => {
  const paths = { authURL: '/authorize', tokenURL: '/token', jwksURL: '/keys', userInfoURL: '/userinfo' };
  const overrides = Object.entries(paths).map(([key, path]) => [key, `${idp.origin}${path}?p=policy`]);
  await site.use({ getUserInfo: true, providerDiscoveryOverrides: Object.fromEntries(overrides) });
  await site.signIn();
  const reached = idp.requests.filter(({ url }) => url.searchParams.get('p') === 'policy');
  expect(reached.map(({ url }) => url.pathname)).toEqual(Object.values(paths));
});

describe('client authentication', () => {
  const places = () =>
    tokenRequests().map(({ headers, form }) =>
      headers.authorization ? 'header' : form.get('client_secret'),
    );

  test('is Basic, form-encoded', async () => {
    await site.use({ clientSecret: 'a:b é%' });
    await site.signIn();
    expect(tokenRequests()[0].headers.authorization).toBe(`Basic ${btoa('narthex:a%3Ab%20%C3%A9%25')}`);
  });

  test.each([
    ['basicAuthUnsupported', { basicAuthUnsupported: true }, []],
    ['a provider that announces nothing else', {}, ['client_secret_post']],
  ])('is in the body for %s', async (_title, config, methods) => {
    await site.use(config);
    idp.amend[DISCOVERY] = () => ({ token_endpoint_auth_methods_supported: methods });
    await site.signIn();
    expect(places()).toEqual(['upstream-secret']);
  });

  test('falls back to the body, and remembers', async () => {
    idp.intercept = ({ url, headers }) =>
      url.pathname === '/token' && headers.authorization
        ? { status: 401, json: { error: 'invalid_client' } }
        : undefined;
    await site.signIn();
    await site.signIn();
    expect(places()).toEqual(['header', 'upstream-secret', 'upstream-secret']);
  });

  test('is the id alone for a public client', async () => {
    await site.use({ clientSecret: undefined });
    await site.signIn();
    expect([places(), tokenRequests()[0].form.get('client_id')]).toEqual([[null], 'narthex']);
  });

  test('with clientKeyFile is a signed assertion for that endpoint', async () => {
    const { privateKey, publicKey } = newKeyPair('ec', { namedCurve: 'P-256' });
    const clientKeyFile = join(broker.folder, 'client.key');
    writeFileSync(clientKeyFile, privateKey.export({ type: 'pkcs8', format: 'pem' }));
    await site.use({ clientKeyFile });
    await site.signIn();
    const { payload } = await jwtVerify(tokenRequests()[0].form.get('client_assertion'), publicKey);
    expect(payload).toMatchObject({ iss: 'narthex', sub: 'narthex', aud: `${idp.origin}/token` });
    expect(places()).toEqual([null]);
  });
});

describe('a logout', () => {
  const SIGNED_OUT = `${APP_ORIGIN}/signed-out`;

  async function logOut(config) {
    await site.use(config, {
      sessions: {},
      staticClients: [client({ postLogoutRedirectURIs: [SIGNED_OUT] })],
    });
    const browser = new Browser();
    const { tokens } = await site.signIn({}, browser);
    const query = new URLSearchParams({
      id_token_hint: tokens.id_token,
      post_logout_redirect_uri: SIGNED_OUT,
    });
    const page = await browser.visit(`${broker.issuer}/logout?${query.toString()}`);
    expect(page.url.href).toBe(SIGNED_OUT);
    return idp.requestsTo('/logout').map(({ url }) => Object.fromEntries(url.searchParams));
  }

  test("is passed on with the provider's own ID token", async () => {
    const [sent] = await logOut({});
    expect(sent).toMatchObject({
      client_id: 'narthex',
      post_logout_redirect_uri: `${broker.issuer}/logout/callback`,
    });
    expect(decodeJwt(sent.id_token_hint)).toMatchObject({ iss: idp.origin, sub: MIRA.sub });
  });

  test('stays here with upstreamLogout: false', async () => {
    expect(await logOut({ upstreamLogout: false })).toEqual([]);
  });

  test('needs an end_session_endpoint, or endSessionURL', async () => {
    idp.amend[DISCOVERY] = () => ({ end_session_endpoint: undefined });
    expect(await logOut({})).toEqual([]);
    expect(
      await logOut({ providerDiscoveryOverrides: { endSessionURL: `${idp.origin}/logout` } }),
    ).toHaveLength(1);
  });
});
