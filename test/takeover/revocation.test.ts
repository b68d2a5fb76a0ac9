import { describe, expect, test } from 'vitest';
import { dexClient } from '../grpc/support.ts';
import { REDIRECT_URI } from '../support/app.ts';
import { run } from '../support/users.ts';
import { HASH } from '../support/local-accounts.ts';
import { freePort } from '../support/ports.ts';
import { scim, scimClient } from '../support/scim-client.ts';
import { person } from './dex.ts';
import { dexSite } from './site.ts';
import { sqliteDex } from './sql-dex.ts';

const { dex, idp, start } = await dexSite(sqliteDex());
const partner = idp.connector('http://127.0.0.1:1/callback', { id: 'partner' });
await Promise.all([dex.client('reports'), dex.password('bruno'), dex.connector(partner)]);
const port = await freePort();
const broker = await start(
  { grpc: { addr: `127.0.0.1:${port}` } },
  { env: { DEX_API_CONNECTORS_CRUD: 'true' } },
);
await broker.change({ connectors: [idp.connector(broker.callback, { scim })] });
const api = dexClient(port);

const users = async (command, ...args) =>
  expect((await run('users', command, broker.file, ...args)).stderr).toBe('');

/** Both of a login's tokens, as Dex issued them. */
async function tokensOf(made) {
  const { token, sub, record } = await made;
  const access = await dex.sign(broker.issuer, { sub, aud: record.clientID, email: record.claims.email });
  const outcome = async () => [
    (await broker.app.userinfo(access)).status,
    await broker.tryRefresh(token, record.clientID),
  ];
  return { sub, token, outcome };
}

const [ALIVE, DEAD] = [
  [200, 'ok'],
  [401, 'dex_token_revoked'],
];

describe('what was ended here stays ended, before its first use:', () => {
  test('a user who was disabled and enabled again', async () => {
    const [login, other] = [
      await tokensOf(dex.loginAt(idp, person('dee'))),
      await tokensOf(dex.loginAt(idp, person('Dee', { email: 'other@example.com' }))),
    ];
    await users('disable', login.sub);
    await users('enable', 'dee@example.com');
    expect([await login.outcome(), await other.outcome()]).toEqual([DEAD, ALIVE]);
  });

  test('a user who was blocked by their address', async () => {
    const login = await tokensOf(dex.loginAt(idp, person('ivy')));
    await users('add', '--connector', 'corp', '--email', 'IVY@example.com', '--disabled');
    expect(await login.outcome()).toEqual(DEAD);
  });

  test('a user whom SCIM deactivated and brought back, and not one whom it only pushed', async () => {
    const [left, stayed] = [
      await tokensOf(dex.loginAt(idp, person('sid'))),
      await tokensOf(dex.loginAt(idp, person('sal'))),
    ];
    const pusher = scimClient(broker.issuer);
    const [sid] = [await pusher.createUser('Sid@example.com'), await pusher.createUser('sal@example.com')];
    for (const value of [false, true]) await pusher.patch(sid, { op: 'replace', path: 'active', value });
    expect([await left.outcome(), await stayed.outcome()]).toEqual([DEAD, ALIVE]);
  });

  test('a user whom SCIM renamed as it deactivated them, with an access token that has no email', async () => {
    const { token, sub } = await dex.loginAt(idp, person('ren'));
    const pusher = scimClient(broker.issuer);
    const value = { active: false, userName: 'left-2026' };
    await pusher.patch(await pusher.createUser('ren@example.com'), { op: 'replace', value });
    const { status } = await broker.app.userinfo(await dex.sign(broker.issuer, { sub }));
    expect([status, await broker.tryRefresh(token)]).toEqual(DEAD);
  });

  test('a user whom an operator names by the id that SCIM pushed', async () => {
    const login = await tokensOf(dex.loginAt(idp, person('ext')));
    await scimClient(broker.issuer).createUser('e123456', { externalId: 'id-ext' });
    await users('revoke', 'id-ext');
    expect(await login.outcome()).toEqual(DEAD);
  });

  test("one client's token, revoked over gRPC, where it is listed until then", async () => {
    const user = person('gus');
    const [atApp, atWiki] = [
      await tokensOf(dex.loginAt(idp, user)),
      await tokensOf(dex.loginAt(idp, user, { clientID: 'wiki' })),
    ];
    const listed = async () =>
      (await api.ListRefresh({ userId: atApp.sub })).refreshTokens.map(({ clientId }) => clientId);
    expect(await listed()).toEqual(['app', 'wiki']);
    expect(await api.RevokeRefresh({ userId: atApp.sub, clientId: 'app' })).toEqual({ notFound: false });
    expect(await api.RevokeRefresh({ userId: atApp.sub, clientId: 'app' })).toEqual({ notFound: true });
    expect([await atApp.outcome(), await atWiki.outcome()]).toEqual([DEAD, ALIVE]);
    expect(await listed()).toEqual(['wiki']);
  });

  test('a client, a password and a connector that were deleted and made again', async () => {
    const logins = [
      await tokensOf(dex.loginAt(idp, person('cy'), { clientID: 'reports' })),
      await tokensOf(dex.localLogin('bruno')),
      await tokensOf(dex.loginAt(idp, person('pam'), { connectorID: 'partner' })),
    ];
    await api.DeleteClient({ id: 'reports' });
    await api.DeletePassword({ email: 'bruno@example.com' });
    await api.DeleteConnector({ id: 'partner' });

    await broker.restart();
    expect((await run('takeover', broker.file)).code).toBe(0);
    const password = { email: 'bruno@example.com', hash: Buffer.from(HASH), userId: 'id-bruno' };
    const config = Buffer.from(JSON.stringify({ ...partner.config, redirectURI: broker.callback }));
    const again = dexClient(port);
    const made = [
      await again.CreateClient({
        client: { id: 'reports', secret: 'app-secret', redirectUris: [REDIRECT_URI] },
      }),
      await again.CreatePassword({ password }),
      await again.CreateConnector({ connector: { ...partner, config } }),
    ];
    expect(made.map(({ alreadyExists }) => alreadyExists)).toEqual([false, false, false]);
    for (const login of logins) expect(await login.outcome()).toEqual(DEAD);
  });
});

test("the token of a client or a password that Dex had deleted does not return with a new one's name", async () => {
  const [ofClient, ofPassword] = [
    await dex.loginAt(idp, person('old'), { clientID: 'former' }),
    await dex.localLogin('former'),
  ];
  const again = dexClient(port);
  await again.CreateClient({ client: { id: 'former', secret: 'app-secret', redirectUris: [REDIRECT_URI] } });
  await again.CreatePassword({
    password: { email: 'former@example.com', hash: Buffer.from(HASH), userId: 'id-former' },
  });
  expect(await broker.tryRefresh(ofClient.token, 'former')).toBe('client_removed');
  expect(await broker.tryRefresh(ofPassword.token)).toBe('account_removed');
});

test("an adopted login that is revoked does not fall back on Dex's token", async () => {
  const { token, sub } = await dex.loginAt(idp, person('abe'));
  const { body } = await broker.app.refresh(token);
  const { stdout } = await run('users', 'show', broker.file, sub, '--json');
  expect(JSON.parse(stdout)).toMatchObject({ status: 'active' });
  await users('revoke', sub);
  expect([await broker.tryRefresh(body.refresh_token), await broker.tryRefresh(token)]).toEqual([
    'refresh_unknown',
    'dex_token_spent',
  ]);
});

test("a fault in Dex's records stops no revocation of ours", async () => {
  const [first, second] = await Promise.all(['fen', 'fox'].map((name) => dex.loginAt(idp, person(name))));
  const replies = await Promise.all([first, second].map(({ token }) => broker.app.refresh(token)));
  await dex.query('ALTER TABLE offline_session RENAME TO elsewhere');
  expect(await dexClient(port).RevokeRefresh({ userId: first.sub, clientId: 'app' })).toEqual({
    notFound: false,
  });
  const { code, stderr } = await run('users', 'disable', broker.file, 'fox@example.com');
  expect([code, stderr]).toEqual([0, expect.stringContaining('people whom only Dex knows are left out')]);
  for (const { body } of replies) expect(await broker.tryRefresh(body.refresh_token)).toBe('refresh_unknown');
});
