import { readdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { describe, expect, test } from 'vitest';
import { getJson } from '../oidc/support.ts';
import { KEY, sqlite } from '../store/support.ts';
import { run } from '../support/users.ts';
import { writeConfig } from '../support/config-file.ts';
import { enterPassword } from '../support/local-accounts.ts';
import { readFixture } from '../upgrade/fixtures.ts';
import { dexOn, HOUR, person } from './dex.ts';
import { dexSite } from './site.ts';
import { sqlDex, sqliteDex } from './sql-dex.ts';

const onDisk = ({ storage: { config } }) => [
  readdirSync(dirname(config.file)),
  readFileSync(config.file).toString('hex'),
];
const kidsAt = async ({ issuer }) => (await getJson(`${issuer}/keys`)).keys.map(({ kid }) => kid);

describe("Dex's entries", () => {
  test('keep the restrictions of a newer Dex, or are left out with a warning', async () => {
    const { dex, idp, start } = await dexSite(sqliteDex({ newer: true }));
    await dex.query('ALTER TABLE client ADD COLUMN allowed_networks bytea');
    await dex.client('open', { allowedNetworks: [] });
    await dex.client('fenced', { allowedNetworks: ['10.0.0.0/8'] });
    await dex.client('corp-only', { allowedConnectors: ['corp'] });
    await dex.client('with-phone', { mfaChain: ['phone'] });
    await dex.client('with-key', { mfaChain: ['key'] });
    await dex.client('torn', { allowedConnectors: Buffer.from('["co') });
    await dex.client('app', { secret: 'hidden' });
    await dex.password('weak', { hash: Buffer.from('plain') });
    const connector = (id, more) =>
      dex.connector(idp.connector('http://127.0.0.1:1/callback', { id, ...more }));
    await connector('no-refresh', { grantTypes: ['authorization_code'] });
    await connector('strict', { config: { allowedPlanets: ['earth'] } });
    await connector('keystone', { type: 'keystone' });
    const identity = (name, more) =>
      dex.put('userIdentity', { userID: `id-${name}`, connectorID: 'corp', ...more });
    await identity('blocked', { blockedUntil: new Date(Date.now() + HOUR) });
    await identity('torn', { blockedUntil: 'soon' });
    await identity('free', {
      blockedUntil: new Date(Date.now() - HOUR),
      mfaSecrets: { phone: { secret: 's' } },
    });

    const broker = await start({ mfa: { authenticators: [{ id: 'phone', type: 'TOTP' }] } });
    expect(broker.warnings()).toEqual(
      [
        /client "fenced" is left out: .* allowed_networks/,
        /client "with-key" is left out: its mfaChain names "key"/,
        /client "torn" is left out: its field allowedConnectors is damaged/,
        /client "app" is left out: the config file has/,
        /password "weak@example.com" is left out: hash/,
        /connector "strict" is left out: .*allowedPlanets/,
        /connector "keystone" is left out: there is no such connector type/,
        /blocked "id-blocked" of connector "corp"/,
        /blocked "id-torn"/,
        /second factors are left out: 1 of/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    const atRoot = async (clientID) =>
      broker.tryRefresh((await dex.localLogin('root', { clientID })).token, clientID);
    expect(await atRoot('open')).toBe('ok');
    expect(await atRoot('app')).toBe('ok');
    expect(await atRoot('fenced')).toBe('invalid_client');
    expect(await atRoot('corp-only')).toBe('connector_not_allowed');
    expect(await atRoot('with-phone')).toBe('mfa_required');
    const atIdp = async (name, more?) =>
      broker.tryRefresh((await dex.loginAt(idp, person(name), more)).token);
    expect(await atIdp('free')).toBe('ok');
    expect(await atIdp('free', { connectorID: 'no-refresh' })).toBe('connector_not_allowed');
    expect(await atIdp('blocked')).toBe('dex_token_revoked');
    idp.user = person('blocked');
    const { page } = await broker.app.signIn({ connector_id: 'corp' });
    expect(broker.failureOf({ text: page.text + page.url.search }).cause).toBe('user_disabled');
  });

  test('are read from an older Dex, which lacks some columns', async () => {
    const { dex, start } = await dexSite(sqliteDex());
    await dex.password('olga');
    for (const column of ['preferred_username', 'groups', 'name', 'email_verified']) {
      await dex.query(`ALTER TABLE password DROP COLUMN ${column}`);
    }
    await dex.query('UPDATE migrations SET num = 11 WHERE num = 13');
    const { claims } = await enterPassword((await start()).app, 'olga@example.com');
    expect(claims).toMatchObject({ name: 'olga', email_verified: true });
  });

  test('are all adopted, over several pages, also by a start that follows one that broke off', async () => {
    const { dex, start } = await dexSite(sqliteDex());
    for (let index = 0; index < 1001; index++) await dex.client(`c${index}`);
    const first = await start();
    expect(first.logs).toContainEqual(expect.objectContaining({ msg: 'took over from Dex', clients: 1001 }));
    await first.stop();
    await dex.query(
      `DELETE FROM narthex_rows WHERE collection IN ('secrets', 'dex-adopted-entries') OR key = 'c1000'`,
    );
    await dex.query(
      `UPDATE narthex_rows SET value = json_remove(value, '$.finished', '$.served') WHERE key = 'dex'`,
    );
    const second = await start();
    expect(
      await second.tryRefresh((await dex.localLogin('root', { clientID: 'c1000' })).token, 'c1000'),
    ).toBe('ok');
    expect(await kidsAt(second)).toEqual([dex.keys[0].kid]);
  });
});

test.each([
  ['is too new', 'INSERT INTO migrations (num) VALUES (24)', /migration 24.*use a newer Narthex/],
  ['is too old', 'DELETE FROM migrations WHERE num = 13', /migration 1,.*start a newer Dex/],
  ['has no migrations', 'DROP TABLE migrations', /table migrations is missing/],
  ['lacks a table', 'DROP TABLE offline_session', /table offline_session is missing/],
  [
    'lacks a column',
    'ALTER TABLE password DROP COLUMN email_verified',
    /column password.email_verified is missing/,
  ],
  ["is ent's", 'ALTER TABLE refresh_token RENAME TO refresh_tokens', /DEX_ENT_ENABLED/],
  [
    'has a torn key',
    'UPDATE keys SET signing_key = substr(signing_key, 1, 200)',
    /field signingKey is damaged/,
  ],
  [
    'has a key without its private half',
    'UPDATE keys SET signing_key = signing_key_pub',
    /a signing key is damaged/,
  ],
])('a Dex store that %s stops the start, and is left as it was', async (_, damage, message) => {
  const { dex, start } = await dexSite(sqliteDex());
  await dex.query(damage);
  const before = onDisk(dex);
  await expect(start()).rejects.toMatchObject({
    code: 'dex_store_unreadable',
    message: expect.stringMatching(message),
  });
  expect(onDisk(dex)).toEqual(before);
});

test("another program's tables of the same names are not taken for Dex's", async () => {
  const { dex, start } = await dexSite(sqliteDex());
  for (const table of ['keys', 'refresh_token', 'offline_session']) {
    await dex.query(`DROP TABLE ${table}`);
    await dex.query(`CREATE TABLE ${table} (id text)`);
  }
  expect((await start()).logs.filter(({ msg }) => /Dex/.test(msg))).toEqual([]);
});

test('a dry run reports, and changes nothing', async () => {
  const { dex, idp, configure } = await dexSite(sqliteDex());
  await Promise.all([dex.client('reports'), dex.client('odd', { secret: '' }), dex.password('bruno')]);
  for (const clientID of ['app', 'app', 'reports', 'odd', 'gone'])
    await dex.localLogin('bruno', { clientID });
  await Promise.all([dex.localLogin('deleted'), dex.loginAt(idp, person('mo'))]);
  const before = onDisk(dex);
  const { file } = await writeConfig(configure());
  expect((await run('doctor', file)).stdout).toContain("the first start takes over Dex's records");
  const { code, stdout } = await run('takeover', file, '--dry-run');
  expect([code, ...stdout.split('\n').slice(1, -1)]).toEqual([
    0,
    '  Keys: 1',
    expect.stringContaining(`${dex.keys[0].kid}: signing key`),
    '  Clients: 2',
    '    reports: to adopt',
    '    odd: left out',
    '  Passwords: 1',
    '    bruno@example.com: to adopt',
    '  Connectors: 0',
    '  Refresh tokens: 7',
    '    3 to adopt, each at its first use',
    '    1 left out: Dex had revoked it, or a later login replaced it',
    '    1 left out: the client "odd" is left out',
    '    1 left out: the client "gone" is gone',
    '    1 left out: the local account is gone, or has another userID now',
    expect.stringMatching(/^warning: the client "odd" is left out: this client has no secret/),
    'Nothing was changed; 1 warning.',
  ]);
  expect(onDisk(dex)).toEqual(before);
});

test('a store that was in use before adopts only on request, and keeps its own key and revocations', async () => {
  const { dex: empty, idp, start } = await dexSite(sqliteDex());
  for (const table of [
    'migrations',
    'keys',
    'refresh_token',
    'offline_session',
    'client',
    'password',
    'connector',
  ]) {
    await empty.query(`DROP TABLE ${table}`);
  }
  const broker = await start();
  const [ours] = await kidsAt(broker);
  expect((await run('takeover', broker.file)).stderr).toContain(
    `no records of Dex in ${empty.storage.config.file}`,
  );

  const dex = dexOn(await sqlDex(empty.storage, empty.query));
  const { kid } = await dex.rotateKeys({ alg: 'ES256' });
  await dex.client('reports');
  const [kept, revoked] = [await dex.loginAt(idp, person('kim')), await dex.localLogin('root')];
  await broker.restart();
  expect(broker.logs).toContainEqual(
    expect.objectContaining({ level: 'WARN', msg: expect.stringContaining('narthex takeover') }),
  );
  expect([await kidsAt(broker), await broker.tryRefresh(kept.token)]).toEqual([[ours], 'refresh_unknown']);
  await run('users', 'revoke', broker.file, 'root@example.com');

  expect((await run('takeover', broker.file)).stdout).toContain('reports: adopted');
  expect([await broker.tryRefresh(kept.token), await broker.tryRefresh(revoked.token)]).toEqual([
    'ok',
    'dex_token_revoked',
  ]);
  await dex.query('DROP TABLE migrations');
  await broker.restart();
  expect(await kidsAt(broker)).toEqual([ours, kid]);
});

test("a copy of the store takes along Dex's tokens that are still waiting, and no dead one comes back", async () => {
  const { dex, idp, start, configure } = await dexSite(sqliteDex());
  await dex.password('bruno');
  const [used, failed, revoked] = await Promise.all(
    ['una', 'fay', 'rex'].map((name) => dex.loginAt(idp, person(name))),
  );
  const [waiting, orphan] = [await dex.localLogin('bruno'), await dex.localLogin('deleted')];
  const source = await start();
  const { body } = await source.app.refresh(used.token);
  await source.app.post('/token/revocation', { token: revoked.token });
  idp.intercept = () => ({ status: 503 });
  await source.app.refresh(failed.token);
  idp.intercept = undefined;
  await source.stop();

  const storage = sqlite({ encryptionKey: KEY });
  const { stderr } = await run(
    'store',
    'copy',
    source.file,
    (await writeConfig(configure({ storage }))).file,
  );
  expect(stderr).toContain("Dex's refresh tokens: 4 copied");
  const target = await start({ storage });
  const tokens = [body.refresh_token, ...[failed, waiting, revoked, orphan].map(({ token }) => token)];
  expect(await Promise.all(tokens.map((token) => target.tryRefresh(token)))).toEqual([
    'ok',
    'ok',
    'ok',
    'dex_token_revoked',
    'account_removed',
  ]);
});

test("once a start has found Dex's records gone, new ones count only on request", async () => {
  const { dex, start } = await dexSite(sqliteDex());
  const broker = await start();
  await dex.remove('keys', { id: 'keys' });
  await broker.restart();
  const [{ kid }, { token }] = [await dex.rotateKeys({ alg: 'ES256' }), await dex.localLogin('root')];
  await broker.restart();
  expect(await kidsAt(broker)).not.toContain(kid);
  expect(await broker.tryRefresh(token)).toBe('refresh_unknown');
  await run('takeover', broker.file);
  expect(await broker.tryRefresh(token)).toBe('ok');
});

test('a start outlasts a lock that Dex holds for longer than a request would wait', async () => {
  const { dex, start } = await dexSite(sqliteDex());
  await dex.query('BEGIN IMMEDIATE');
  setTimeout(() => void dex.query('ROLLBACK'), 1300);
  expect(await kidsAt(await start())).toEqual([dex.keys[0].kid]);
});

test("a file that release 0.1.0 has used beside Dex's tables adopts nothing", async () => {
  const { dex, start } = await dexSite(sqliteDex());
  const database = new DatabaseSync(dex.storage.config.file);
  database.exec(readFixture('0.1.0', 'sqlite.sql'));
  database.close();
  const [{ token }] = [await dex.localLogin('root'), await dex.client('reports')];
  const broker = await start();
  expect(await kidsAt(broker)).not.toContain(dex.keys[0].kid);
  expect([await broker.tryRefresh(token), await broker.tryRefresh(token, 'reports')]).toEqual([
    'refresh_unknown',
    'invalid_client',
  ]);
});

test("with disableRotation, an adopted token outlives all of Dex's records", async () => {
  const { dex, start } = await dexSite(sqliteDex());
  const { token, record } = await dex.localLogin('root');
  const broker = await start({ expiry: { refreshTokens: { disableRotation: true } } });
  expect(await broker.tryRefresh(token)).toBe('ok');
  await Promise.all([dex.remove('keys', { id: 'keys' }), dex.remove('refreshToken', record)]);
  await broker.restart();
  expect(await broker.tryRefresh(token)).toBe('ok');
});
