import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import { beforeAll, describe, expect, test } from 'vitest';
import { REDIRECT_URI, TestApp } from '../support/app.ts';
import { makeAuthority } from '../support/authority.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { account, enterPassword, HASH, PASSWORD } from '../support/local-accounts.ts';
import { MIRA, NOAH, startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';
import { asFiles, dexClient } from './support.ts';

// The API is called on one replica, and people sign in on another that has no gRPC at all.
let admin, broker, dex, idp;

const OFFLINE = { connector_id: 'corp', scope: 'openid email offline_access' };
const refusal = (code, text) => ({ code, details: expect.stringContaining(text) });

beforeAll(async () => {
  idp = await startOidcIdp();
  const [file, grpcPort] = [join(scratchFolder(), 'shared.db'), await freePort()];
  const shared = (callback) => ({
    storage: { type: 'sqlite3', config: { file } },
    connectors: [idp.connector(callback)],
    enablePasswordDB: true,
    staticPasswords: [account('root')],
    accessRules: [
      { name: 'all', allow: { appLabels: { '*': '*' } } },
      { name: 'not noah', when: 'user.id == "noah-2"', deny: { appLabels: { '*': '*' } } },
    ],
  });
  const env = { DEX_API_CONNECTORS_CRUD: 'true', SERVER_SECRET: 'from-the-environment' };
  broker = await startBroker(({ callback }) => shared(callback), { env });
  const grpc = { addr: `127.0.0.1:${grpcPort}` };
  admin = await startBroker(() => ({ ...shared(broker.callback), issuer: broker.issuer, grpc }), { env });
  dex = dexClient(grpcPort);
});

async function createApp(id, more = {}) {
  const { client } = await dex.CreateClient({ client: { id, redirectUris: [REDIRECT_URI], ...more } });
  return new TestApp(broker.issuer, client.id, client.secret);
}

describe('clients', () => {
  test('get an id and a secret, sign people in at once, and outlast a restart', async () => {
    const app = await createApp('');
    expect(app.secret.length).toBeGreaterThanOrEqual(32);
    expect((await app.signIn(OFFLINE)).claims).toMatchObject({ aud: app.id, email: MIRA.email });
    await broker.restart();
    expect((await app.signIn(OFFLINE)).claims.aud).toBe(app.id);
    expect(admin.logs).toContainEqual(expect.objectContaining({ method: 'CreateClient', client_id: app.id }));
    expect(JSON.stringify(admin.logs)).not.toContain(app.secret);
  });

  test('are held to the access rules and to their allowed connectors', async () => {
    const app = await createApp('ruled', { allowedConnectors: ['corp'] });
    idp.user = NOAH;
    const { page } = await app.signIn(OFFLINE);
    idp.user = MIRA;
    expect(broker.failureOf(page).cause).toBe('access_denied');
    const local = await app.signIn({ connector_id: 'local' });
    expect(broker.failureOf(local.page).cause).toBe('connector_not_allowed');
  });

  test('are created once, listed without secrets, and updated field by field', async () => {
    const app = await createApp('wiki', { name: 'Wiki', secret: '$SERVER_SECRET' });
    expect(await dex.CreateClient({ client: { id: 'wiki' } })).toEqual({ alreadyExists: true, client: null });
    expect((await app.signIn(OFFLINE)).claims.aud).toBe('wiki');

    await dex.UpdateClient({ id: 'wiki', redirectUris: ['https://wiki.example.com/cb'] });
    expect((await app.signIn(OFFLINE)).page.status).toBe(400);
    expect((await dex.GetClient({ id: 'wiki' })).client).toMatchObject({
      name: 'Wiki',
      secret: '$SERVER_SECRET',
      redirectUris: ['https://wiki.example.com/cb'],
    });
    expect((await dex.ListClients()).clients.map(({ id }) => id)).toEqual(
      expect.arrayContaining(['app', 'wiki']),
    );
    expect((await dex.GetClient({ id: 'app' })).client).toMatchObject({ name: 'Test App', secret: '' });
  });

  test('lose their tokens when deleted, even if the id is used again', async () => {
    const app = await createApp('gone', { secret: 'same' });
    const { tokens } = await app.signIn(OFFLINE);
    expect(await dex.DeleteClient({ id: 'gone' })).toEqual({ notFound: false });
    expect((await app.refresh(tokens.refresh_token)).body.error).toBe('invalid_client');
    await createApp('gone', { secret: 'same' });
    expect((await app.refresh(tokens.refresh_token)).body.error).toBe('invalid_grant');
    expect((await app.userinfo(tokens.access_token)).status).not.toBe(200);
  });

  test.each([
    ['not a redirect URI', { redirectUris: ['no uri'] }],
    ['id must be', { id: 'two\nlines' }],
    ['larger than 64 KiB', { name: 'n'.repeat(70_000) }],
    ['not a redirect URI', { redirectUris: Array(5000).fill('é') }],
  ])('are refused with "%s"', async (text, client) => {
    await expect(dex.CreateClient({ client })).rejects.toMatchObject(refusal(status.INVALID_ARGUMENT, text));
  });
});

describe('passwords', () => {
  const password = (name, more) => ({
    ...account(name),
    userId: `id-${name}`,
    hash: Buffer.from(HASH),
    ...more,
  });

  test('sign in, change, and lose their tokens when deleted', async () => {
    const email = 'kim@example.com';
    await dex.CreatePassword({ password: password('kim') });
    const again = await dex.CreatePassword({ password: password('kim', { email: 'KIM@example.com' }) });
    expect(again.alreadyExists).toBe(true);
    const params = { scope: 'openid profile offline_access' };
    const { tokens } = await enterPassword(broker.app, email, { params });

    // A second spelling of the login would have tries of its own.
    expect((await enterPassword(broker.app, `${email}${' '.repeat(1000)}x`)).page.status).toBe(401);

    await dex.UpdatePassword({ email, newUsername: 'Kim Lee' });
    const refreshed = await broker.app.refresh(tokens.refresh_token);
    expect(refreshed.claims.name).toBe('Kim Lee');
    expect((await dex.VerifyPassword({ email, password: PASSWORD })).verified).toBe(true);
    await dex.UpdatePassword({ email, newHash: Buffer.from(HASH.replace('$10$', '$11$')) });
    expect((await dex.VerifyPassword({ email, password: PASSWORD })).verified).toBe(false);
    expect((await dex.ListPasswords()).passwords.map((one) => [one.userId, one.hash.length])).toEqual([
      ['id-root', 0],
      ['id-kim', 0],
    ]);

    await dex.DeletePassword({ email });
    expect((await enterPassword(broker.app, email)).page.status).toBe(401);
    await dex.CreatePassword({ password: password('kim') });
    expect((await broker.app.refresh(refreshed.body.refresh_token)).body.error).toBe('invalid_grant');
  });

  test.each([
    ['not a bcrypt hash', { hash: Buffer.from('secret') }, status.INVALID_ARGUMENT],
    ['cost 4', { hash: Buffer.from(HASH.replace('$10$', '$04$')) }, status.INVALID_ARGUMENT],
    ['user_id must be', { userId: '' }, status.INVALID_ARGUMENT],
    ['another account has this user_id', { userId: 'id-root' }, status.ALREADY_EXISTS],
  ])('are refused with "%s"', async (text, more, code) => {
    await expect(dex.CreatePassword({ password: password('bad', more) })).rejects.toMatchObject(
      refusal(code, text),
    );
  });
});

describe('connectors', () => {
  const json = (value) => Buffer.from(JSON.stringify(value));
  function connector(id, config) {
    const entry = idp.connector(broker.callback, { id, name: `Partner ${id}`, config });
    return { ...entry, config: json(entry.config) };
  }
  const chooser = async () => (await new Browser().visit(broker.app.authUrl())).text;

  test('are offered at once, change at once, and lose their tokens when deleted', async () => {
    const params = { ...OFFLINE, connector_id: 'acme' };
    await dex.CreateConnector({ connector: connector('acme') });
    expect((await dex.CreateConnector({ connector: connector('acme') })).alreadyExists).toBe(true);
    expect(await chooser()).toContain('Partner acme');
    const { tokens } = await broker.app.signIn(params);

    const newConfig = connector('acme', { allowedGroups: ['Nobody'] }).config;
    await dex.UpdateConnector({ id: 'acme', newConfig });
    expect((await broker.app.signIn(params)).page.status).toBe(403);
    expect((await dex.ListConnectors()).connectors).toMatchObject([
      { id: 'corp', config: json({}) },
      { id: 'local' },
      { id: 'acme', name: 'Partner acme', config: newConfig },
    ]);

    await dex.DeleteConnector({ id: 'acme' });
    expect(await chooser()).not.toContain('acme');
    await dex.CreateConnector({ connector: connector('acme') });
    expect((await broker.app.refresh(tokens.refresh_token)).body.error).toBe('invalid_grant');
  });

  test('may serve token exchange alone, with the empty keys that Go writes', async () => {
    const config = { clientID: '', clientSecret: '', redirectURI: '', exchangeAudiences: ['ci'] };
    await dex.CreateConnector({ connector: connector('jobs', config) });
    expect(await chooser()).not.toContain('Partner jobs');
    const { status: answered } = await broker.app.post('/token', {
      grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
      connector_id: 'jobs',
      subject_token: await idp.sign({ sub: 'job-1', aud: 'ci' }),
      subject_token_type: 'urn:ietf:params:oauth:token-type:id_token',
    });
    expect(answered).toBe(200);
  });

  test('stay as they were when an update is refused', async () => {
    await dex.CreateConnector({ connector: connector('steady') });
    await expect(dex.UpdateConnector({ id: 'steady', newType: 'saml' })).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
    });
    expect((await broker.app.signIn({ connector_id: 'steady' })).claims.email).toBe(MIRA.email);
  });

  test("send a $VARIABLE as it is, and not the server's value", async () => {
    const config = { clientSecret: '$SERVER_SECRET', basicAuthUnsupported: true };
    await dex.CreateConnector({ connector: connector('env', config) });
    await broker.app.signIn({ connector_id: 'env' });
    expect(idp.requestsTo('/token').at(-1).form.get('client_secret')).toBe('$SERVER_SECRET');
  });

  test('take a certificate in place, but no file, and do not tell whether one exists', async () => {
    const { cert } = await makeAuthority();
    const { ca } = asFiles({ ca: cert });
    const inPlace = connector('in-place', { rootCAs: [cert] });
    expect(await dex.CreateConnector({ connector: inPlace })).toEqual({ alreadyExists: false });

    const saml = (keys) => ({
      id: 'file',
      name: 'File',
      type: 'saml',
      config: json({ redirectURI: broker.callback, ...keys }),
    });
    const graph = { tenant: 'example.com', clientID: 'x', apiURL: idp.issuer, graphURL: idp.issuer };
    for (const naming of [
      (path) => connector('file', { clientSecret: undefined, clientSecretFile: path }),
      (path) => connector('file', { clientAssertion: path }),
      (path) => connector('file', { CLIENTASSERTION: path }),
      (path) => connector('file', { graph: { ...graph, clientAssertion: path } }),
      (path) => connector('file', { rootCAs: [path] }),
      (path) => saml({ metadataFile: path }),
      (path) => saml({ ssoURL: idp.issuer, ca: path }),
    ]) {
      const create = (path) => dex.CreateConnector({ connector: naming(path) }).catch((error) => error);
      const [present, absent] = [await create(ca), await create(`${ca}.missing`)];
      expect(present).toMatchObject({
        code: status.INVALID_ARGUMENT,
        details: expect.stringMatching(/file/i),
      });
      expect(absent.details).toBe(present.details);
    }
  });

  test.each([
    ['config is not JSON', () => ({ config: Buffer.from('{') })],
    ['nested more than', () => ({ config: Buffer.from(`${'['.repeat(50)}${']'.repeat(50)}`) })],
    ['more than 30000 values', () => connector('bad', { scopes: Array(30_000).fill('a') })],
    ['at most 100 grant types', () => ({ grantTypes: Array(101).fill('refresh_token') })],
    ['names a file', () => connector('bad', { clientSecret: undefined, clientAssertion: 0 })],
    ['use one of oidc', () => ({ type: 'keystone' })],
    ['allowedGroups', () => connector('bad', { alowedGroups: ['Admins'] })],
    ["the issuer's callback", () => connector('bad', { redirectURI: `${idp.issuer}/callback` })],
  ])('are refused with "%s"', async (text, more) => {
    await expect(
      dex.CreateConnector({ connector: { ...connector('bad'), ...more() } }),
    ).rejects.toMatchObject(refusal(status.INVALID_ARGUMENT, text));
  });
});

test.each([
  ['CreateClient', { client: { id: 'app' } }],
  ['UpdateClient', { id: 'app', name: 'x' }],
  ['DeleteClient', { id: 'app' }],
  ['CreatePassword', { password: { email: 'ROOT@example.com' } }],
  ['UpdatePassword', { email: 'root@example.com', newUsername: 'x' }],
  ['DeletePassword', { email: 'root@example.com' }],
  ['CreateConnector', { connector: { id: 'local' } }],
  ['UpdateConnector', { id: 'corp', newName: 'x' }],
  ['DeleteConnector', { id: 'corp' }],
])('%s leaves an entry of the file alone', async (method, request) => {
  await expect(dex[method](request)).rejects.toMatchObject(refusal(status.FAILED_PRECONDITION, 'read-only'));
});

test.each([
  ['UpdateClient', { id: 'none', name: 'x' }],
  ['DeleteClient', { id: 'none' }],
  ['UpdatePassword', { email: 'none', newUsername: 'x' }],
  ['DeletePassword', { email: 'none' }],
  ['VerifyPassword', { email: 'none', password: 'x' }],
  ['UpdateConnector', { id: 'none', newName: 'x' }],
  ['DeleteConnector', { id: 'none' }],
])('%s says not_found', async (method, request) => {
  expect((await dex[method](request)).notFound).toBe(true);
});

test("a user's refresh tokens are listed, and revoked for one client", async () => {
  const { tokens, claims } = await enterPassword(broker.app, 'root@example.com', {
    params: { scope: 'openid offline_access' },
  });
  const userId = claims.sub;
  const { refreshTokens } = await dex.ListRefresh({ userId });
  expect(refreshTokens).toMatchObject([{ clientId: 'app', createdAt: expect.closeTo(claims.iat, -2) }]);
  expect((await dex.RevokeRefresh({ userId, clientId: 'other' })).notFound).toBe(true);
  expect((await dex.RevokeRefresh({ userId, clientId: 'app' })).notFound).toBe(false);
  expect((await broker.app.refresh(tokens.refresh_token)).body.error).toBe('invalid_grant');
  await expect(dex.ListRefresh({ userId: 'id-root' })).rejects.toMatchObject(
    refusal(status.INVALID_ARGUMENT, 'the claim sub'),
  );
});

test('GetDiscovery has 15 fields of the discovery document', async () => {
  const document = await (await fetch(`${broker.issuer}/.well-known/openid-configuration`)).json();
  const fields = Object.entries(await dex.GetDiscovery());
  expect(fields).toHaveLength(15);
  const snakeCase = (name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  expect(document).toMatchObject(Object.fromEntries(fields.map(([name, value]) => [snakeCase(name), value])));
});

test('a message over 1 MiB is refused', async () => {
  await expect(dex.GetClient({ id: 'x'.repeat(2 ** 20 + 1) })).rejects.toMatchObject({
    code: status.RESOURCE_EXHAUSTED,
  });
});
