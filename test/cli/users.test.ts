import { existsSync } from 'node:fs';
import bcrypt from 'bcrypt';
import { decodeJwt } from 'jose';
import { beforeAll, describe, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { narthex } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { startHttpServer } from '../support/http-server.ts';
import { account, enterPassword } from '../support/local-accounts.ts';
import { MIRA } from '../support/oidc-idp.ts';
import { scim, scimClient } from '../support/scim-client.ts';
import { newcomer, OFFLINE, onDisk, run, startWithIdp } from '../support/users.ts';

let broker;
const loggedOut = [];

beforeAll(async () => {
  const app = await startHttpServer(({ form }) => {
    loggedOut.push(decodeJwt(form.get('logout_token')).sub);
    return { status: 200 };
  });
  broker = await startWithIdp(({ connector, folder }) => ({
    storage: onDisk(folder),
    sessions: {},
    enablePasswordDB: true,
    staticPasswords: [account('root')],
    connectors: [
      connector({ scim }),
      connector({ id: 'closed', jitProvisioning: false, emailDomains: ['example.com'] }),
      connector({ id: 'listed', scim }),
    ],
    staticClients: [client({ backchannelLogoutURI: `${app.origin}/logout` })],
  }));
});

const users = (action, ...args) => run('users', action, broker.file, ...args);
const outcome = async (user, via) => (await broker.signIn(user, { via })).outcome;
const recordsOf = async (email) =>
  (await users('list', '--json')).json.users.filter((user) => user.email === email);

describe('just-in-time users', () => {
  test('the first login makes a record, and a changed email and name update it', async () => {
    const user = newcomer({ name: 'Before', groups: ['Staff'] });
    const { claims } = await broker.signIn(user);
    const before = (await users('show', user.sub, '--json')).json;
    expect(before).toMatchObject({ sub: claims.sub, email: user.email, status: 'active', groups: ['Staff'] });

    const changed = { email: newcomer().email, name: 'After' };
    expect((await broker.signIn({ ...user, ...changed })).claims).toMatchObject({
      sub: claims.sub,
      ...changed,
    });
    expect(await recordsOf(changed.email)).toMatchObject([{ ...changed, createdAt: before.createdAt }]);
    expect((await users('show', user.email)).code).toBe(1);
  });

  test('a shared email never merges two people, and a command will not guess between them', async () => {
    const [first, second] = [newcomer(), newcomer()];
    const { email } = first;
    await broker.signIn(first);
    await broker.signIn({ ...second, email });
    expect(new Set((await recordsOf(email)).map(({ sub }) => sub)).size).toBe(2);

    expect(await users('disable', email)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(second.sub),
    });
    await users('disable', first.sub);
    expect([await outcome(first), await outcome({ ...second, email })]).toEqual([
      'user_disabled',
      'admitted',
    ]);
  });
});

describe('without jitProvisioning', () => {
  const add = (...flags) => users('add', '--connector', 'closed', ...flags);

  test('only someone added to that connector gets in, until they are deleted', async () => {
    const user = newcomer();
    await broker.signIn(user);
    expect(await outcome(user, 'closed')).toBe('not_provisioned');
    expect(await recordsOf(user.email)).toMatchObject([{ connector: 'corp' }]);

    expect((await add('--id', user.sub, '--json')).json.user.status).toBe('provisioned');
    expect(await outcome(user, 'closed')).toBe('admitted');
    expect((await add('--id', user.sub)).code).toBe(1);
    expect((await users('delete', user.sub, '--connector', 'closed')).stdout).not.toContain('sign in again');
    expect([await outcome(user, 'closed'), await outcome(user)]).toEqual(['not_provisioned', 'admitted']);
  });

  test('an added email admits its first verified holder, who may then change it', async () => {
    const user = newcomer();
    await add('--email', user.email.toUpperCase());
    expect(await outcome({ ...user, email_verified: false }, 'closed')).toBe('not_provisioned');
    expect(await outcome(user, 'closed')).toBe('admitted');
    expect(await outcome(newcomer({ email: user.email }), 'closed')).toBe('not_provisioned');
    expect(await outcome({ ...user, email: 'new@elsewhere.example' }, 'closed')).toBe('admitted');
  });

  test.each([
    ['disable', 'user_disabled'],
    ['delete', 'not_provisioned'],
  ])('%s works on an added email before its first login', async (action, cause) => {
    const user = newcomer();
    await add('--email', user.email);
    expect((await users(action, user.email)).code).toBe(0);
    expect(await outcome(user, 'closed')).toBe(cause);
  });
});

describe('signing someone out', () => {
  test.each([
    ['disable', 'user_disabled'],
    ['revoke', 'admitted'],
    ['delete', 'admitted'],
  ])('%s ends their session and tokens and tells the app; their next login is %s', async (action, next) => {
    const [user, browser] = [newcomer(), new Browser()];
    const login = await broker.signIn(user, { scope: OFFLINE, browser });
    const bystander = await broker.signIn(newcomer(), { scope: OFFLINE });

    expect(await users(action, user.email, '--json')).toMatchObject({
      code: 0,
      json: { user: { sub: login.claims.sub }, ended: { sessions: 1, grants: 1 } },
    });
    expect(loggedOut.at(-1)).toBe(login.claims.sub);
    expect((await login.refresh()).body.error).toBe('invalid_grant');
    expect((await broker.app.userinfo(login.tokens.access_token)).status).toBe(401);
    const { page } = await broker.app.signIn({ prompt: 'none' }, browser);
    expect(page.url.searchParams.get('error')).toBe('login_required');
    expect(await recordsOf(user.email)).toHaveLength(action === 'delete' ? 0 : 1);
    expect([await outcome(user), (await bystander.refresh()).status]).toEqual([next, 200]);
  });

  test('enable lets them back, and revives no token', async () => {
    const user = newcomer();
    const login = await broker.signIn(user, { scope: OFFLINE });
    await users('disable', user.sub);
    expect((await users('enable', user.sub)).stdout).toBe(`Enabled "${user.sub}" of connector "corp".\n`);
    expect([(await login.refresh()).status, await outcome(user)]).toEqual([400, 'admitted']);
  });

  test('someone can be kept out before their first login, a local account too', async () => {
    const user = newcomer();
    await users('add', '--connector', 'corp', '--email', user.email, '--disabled');
    expect(await outcome(user)).toBe('user_disabled');
    await users('disable', 'root@example.com');
    expect(broker.failureOf((await enterPassword(broker.app, 'root@example.com')).page).cause).toBe(
      'user_disabled',
    );
  });

  test("neither the operator nor SCIM can undo the other's refusal", async () => {
    const [user, idp] = [newcomer(), scimClient(broker.issuer)];
    const pushed = await idp.createUser(user.sub);
    const setActive = (value) => idp.patch(pushed, { op: 'replace', path: 'active', value });
    await broker.signIn(user);
    await users('disable', user.sub);
    await setActive(true);
    expect(await outcome(user)).toBe('user_disabled');
    await setActive(false);
    expect((await users('enable', user.sub)).stdout).toContain('stays out because SCIM has deactivated them');
    await users('delete', user.sub);
    expect(await outcome(user)).toBe('user_disabled');
  });
});

test('list shows those who signed in, were added and were pushed, and keeps their text harmless', async () => {
  await broker.signIn(MIRA, { via: 'listed' });
  await users('add', '--connector', 'listed', '--id', 'x\u001b[2J');
  await scimClient(broker.issuer, 'listed').createUser('ada@example.com');
  const { stdout } = await users('list', '--connector', 'listed');
  expect(stdout.replace(/\d{4}-[\d-]+T[\d:]+Z/, 'TIME')).toBe(
    String.raw`CONNECTOR  ID          EMAIL             STATUS       LAST LOGIN
listed     mira-1      mira@example.com  active       TIME
listed     x\u001b[2J  -                 provisioned  never
listed     -           ada@example.com   provisioned  never

3 users
`,
  );
  expect((await users('show', MIRA.sub)).stdout).toMatch(/^groups +"Everyone", "Solution Architecture"$/m);
});

test.each([
  [['disable', 'nobody'], 1, 'no user has the id, sub or email "nobody"'],
  [['disable'], 2, "missing required argument 'user'"],
  [['list', '--connector', 'crop'], 2, 'the config has no connector "crop"'],
  [['add', '--id', 'a'], 2, 'set --connector to one of'],
  [['add', '--connector', 'corp'], 2, 'give --id or --email'],
  [['add', '--connector', 'corp', '--email', 'a'], 2, 'is not an email address'],
  [['add', '--connector', 'corp', '--email', '<a@example.com>'], 2, 'is not an email address'],
  [['add', '--connector', 'corp', '--id', 'a\r', '--disabled'], 2, 'ends with white space'],
  [['show', 'mira-1', '--connector', 'crop'], 2, 'the config has no connector "crop"'],
  [['add', '--connector', 'closed', '--email', 'a@other.example'], 2, 'vouches only for example.com'],
])('users %j exits with %i', async (args, code, message) => {
  expect(await users(...args)).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) });
});

test('a command makes no store where there is none', async () => {
  const { file, folder } = await writeConfig((place) => ({
    storage: onDisk(place.folder),
    enablePasswordDB: true,
  }));
  for (const args of [
    ['list', file],
    ['add', file, '--id', 'a'],
  ]) {
    expect(await run('users', ...args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('narthex.db'),
    });
  }
  expect(existsSync(`${folder}/narthex.db`)).toBe(false);
});

describe('hash-password', () => {
  const hash = (input) => narthex(['users', 'hash-password'], { input });

  test('hashes what is piped in, without the BOM and line end that Windows adds', async () => {
    const { code, stdout } = await hash('\ufeff pässword \r\n');
    expect([code, await bcrypt.compare(' pässword ', stdout.trim())]).toEqual([0, true]);
  });

  test.each([
    ['\n', 'the password is empty'],
    ['a'.repeat(73), 'only 72 bytes'],
    ['one\ntwo\n', 'several lines'],
  ])('refuses %j', async (input, message) => {
    expect(await hash(input)).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(message) });
  });
});
