import { decodeJwt } from 'jose';
import { request } from 'undici';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { Provider } from '../../../src/oidc/provider/library.ts';
import { client, REDIRECT_URI, TestApp } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import { serve } from '../../support/cli.ts';
import { writeConfig } from '../../support/config-file.ts';
import { startOidcIdp } from '../../support/oidc-idp.ts';
import { answerTo, OFFLINE, pass, startDevice, startWithIdp } from '../support.ts';

const staticClients = [client({ redirectURIs: [REDIRECT_URI, '/device/callback'] })];

let broker, app;

beforeAll(async () => {
  broker = await startWithIdp({ staticClients });
  app = broker.app;
});

/** The events that oidc-provider has emitted since the last call. */
function watchProvider() {
  const emit = vi.spyOn(Provider.prototype, 'emit');
  onTestFinished(() => emit.mockRestore());
  return () => emit.mock.calls.splice(0).map(([event]) => event);
}

test('oidc-provider issues and redeems the code, refreshes, and revokes', async () => {
  const events = watchProvider();
  const { code } = await answerTo(app, OFFLINE);
  expect(events()).toEqual(
    expect.arrayContaining(['interaction.started', 'authorization_code.saved', 'authorization.success']),
  );
  const { body } = await app.redeem(code);
  expect(events()).toEqual(['authorization_code.consumed', 'access_token.issued', 'grant.success']);
  const { refresh_token: token } = (await app.refresh(body.refresh_token)).body;
  expect(events()).toEqual(['access_token.issued', 'grant.success']);
  await app.post('/token/revocation', { token });
  expect(events()).toEqual(['refresh_token.destroyed', 'grant.revoked']);
  await app.userinfo(body.access_token);
  expect(events()).toEqual(['userinfo.error']);
});

test('a login adds no redirect and no cookie of the provider, and reads none of an app', async () => {
  const browser = new Browser();
  const paths = [];
  browser.route = (url) => (
    url.href.startsWith(broker.issuer) && paths.push(url.pathname.split('/').at(-1)),
    url
  );
  for (const name of ['_session', '_interaction_resume']) {
    browser.cookies.set(name, { host: new URL(broker.issuer).hostname, path: '/', pair: `${name}=theirs` });
  }
  expect((await app.signIn({}, browser)).claims.aud).toBe('app');
  expect(paths).toEqual(['auth', 'callback']);
  const foreign = [...browser.cookies.values()]
    .map(({ pair }) => pair)
    .filter((pair) => pair.startsWith('_'));
  expect(foreign).toEqual(['_session=theirs', '_interaction_resume=theirs']);
});

test("the provider's other routes cannot be reached", async () => {
  const events = watchProvider();
  const headers = { cookie: '_interaction_resume=journey' };
  const resumed = await new Browser().visit(`${broker.issuer}/auth/journey`, { headers });
  expect(broker.failureOf(resumed).cause).toBe('unknown_client');
  for (const path of ['/jwks', '/session/end/confirm', '/device/journey']) {
    expect((await fetch(broker.issuer + path)).status, path).toBe(404);
  }
  expect(events()).toEqual([]);
});

test('an origin that is not listed gets no CORS header from the provider', async () => {
  const { code } = await answerTo(app);
  const form = { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI };
  const { status, headers } = await app.post('/token', form, { origin: 'https://other.example.com' });
  expect([status, [...headers.keys()].filter((name) => /^(access-control|vary)/.test(name))]).toEqual([
    200,
    [],
  ]);
});

test.each(['other.example.com', 'no host'])('URLs come from the issuer when Host is "%s"', async (host) => {
  const authorization = `Basic ${btoa('app:app-secret')}`;
  const { body } = await request(`${broker.issuer}/device/code`, {
    method: 'POST',
    headers: { host, authorization },
  });
  expect((await body.json()).verification_uri).toBe(`${broker.issuer}/device`);
});

test('a code begins with the key of its row, and 256 random bits follow', async () => {
  const { code } = await answerTo(app);
  const { gid } = decodeJwt((await app.redeem(code)).body.access_token);
  expect(code).toMatch(new RegExp(`^${String(gid)}[\\w-]{43}$`));
  const { device_code, user_code } = await startDevice(app);
  expect(device_code).toMatch(new RegExp(`^${user_code.replace('-', '')}[\\w-]{43}$`));
});

test('a code and a hint outlast the key, and so the provider, that made them', async () => {
  const rotating = await startWithIdp({
    signer: { config: { algorithm: 'ES256', keysRotationPeriod: '1m' } },
  });
  const { id_token } = (await rotating.app.signIn()).tokens;
  const { code } = await answerTo(rotating.app);
  for (let step = 0; step < 3; step++) {
    pass(60_000);
    await fetch(`${rotating.issuer}/keys`);
  }
  const { body } = await rotating.app.redeem(code);
  expect(body.id_token.split('.')[0]).not.toBe(id_token.split('.')[0]);
  expect((await rotating.app.signIn({ id_token_hint: id_token })).claims.aud).toBe('app');
});

test('the provider prints nothing beside our log', async () => {
  const idp = await startOidcIdp();
  const { file, issuer } = await writeConfig(({ callback }) => ({
    staticClients,
    connectors: [idp.connector(callback)],
  }));
  const { child, logs, stop } = await serve(file);
  let printed = '';
  child.stdout.on('data', (chunk) => (printed += chunk));
  const served = new TestApp(issuer);
  const { tokens } = await served.signIn(OFFLINE);
  expect((await served.userinfo(tokens.access_token)).status).toBe(200);
  await startDevice(served);
  for (const path of ['/token/introspect', '/token/revocation']) {
    await served.post(path, { token: tokens.refresh_token }, { origin: 'https://app.example.com' });
  }
  await served.post('/token', { grant_type: 'refresh_token' }, { accept: 'text/html' });
  await stop();
  expect(printed + JSON.stringify(logs)).not.toContain('oidc-provider');
});

test('a spent refresh token ends the login even with a scope that the provider refuses', async () => {
  const { refresh_token: spent } = (await app.signIn(OFFLINE)).tokens;
  expect(broker.refusal(await app.refresh(spent, { scope: 'bogus' }))[2]).toBe('invalid_scope');
  const { refresh_token: current } = (await app.refresh(spent)).body;
  await app.post('/token/introspect', { token: current });
  pass(60_000);
  expect(broker.refusal(await app.refresh(spent, { scope: 'bogus' }))[2]).toBe('refresh_reused');
  expect(broker.refusal(await app.refresh(current))[2]).toBe('refresh_unknown');
});

test('userinfo keeps a custom claim of the token after the config has dropped it', async () => {
  await broker.changeForTest({ staticClients: [client({ claims: { tier: '"gold"' } })] });
  const { tokens, claims } = await app.signIn();
  await broker.change();
  expect([claims.tier, (await app.userinfo(tokens.access_token)).body.tier]).toEqual(['gold', 'gold']);
});
