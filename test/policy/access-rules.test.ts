import { beforeAll, describe, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { newcomer, OFFLINE, startWithIdp } from '../support/users.ts';

const ALL = { appLabels: { '*': '*' } };
const rule = (group, keys) => ({ name: group, groups: [group], ...keys });

const staticClients = [
  client({ labels: { env: 'prod', team: 'net-core' } }),
  client({ id: 'staging', labels: { env: 'staging', team: 'web' } }),
  client({ id: 'unlabelled' }),
];

const accessRules = [
  rule('allow-all', { allow: ALL }),
  rule('deny-all', { deny: ALL }),
  rule('allow-and-deny', { allow: ALL, deny: ALL }),
  rule('not-prod', { deny: { appLabels: { env: 'prod' } } }),
  rule('listed', { allow: { appLabels: { env: ['dev', 'staging'] } } }),
  rule('any-env', { allow: { appLabels: { env: '*' } } }),
  rule('network', { allow: { appLabels: { team: 'net-*' } } }),
  rule('two-labels', { allow: { appLabels: { env: ['prod', 'staging'], team: 'web' } } }),
  rule('partners', { connector: 'partner', allow: ALL }),
  rule('admins', { allow: { appLabels: { env: 'prod' } }, requireMFA: true }),
  rule('careful', { requireMFA: true }),
  { name: 'either', groups: ['red', 'blue'], allow: ALL },
];

let broker;
let samlIdp;
const keys =
  (more) =>
  ({ connector, callback }) => ({
    connectors: [connector(), connector({ id: 'partner' }), samlIdp.connector(callback)],
    staticClients,
    accessRules,
    ...more,
  });

beforeAll(async () => {
  samlIdp = await startSamlIdp();
  broker = await startWithIdp(keys());
});

const outcome = async (claims, options) => (await broker.signIn(newcomer(claims), options)).outcome;

async function opened(groups) {
  const apps = [];
  for (const { id } of staticClients)
    if ((await outcome({ groups }, { app: id })) === 'admitted') apps.push(id);
  return apps;
}

describe("the label cases of Teleport's table", () => {
  test.each([
    ['an allow of *: * admits', ['allow-all'], 'admitted'],
    ['a deny of *: * refuses', ['deny-all'], 'access_denied'],
    ["one rule's deny beats another's allow", ['allow-all', 'deny-all'], 'access_denied'],
    ["a rule's deny beats its own allow", ['allow-and-deny'], 'access_denied'],
  ])('%s', async (_, groups, expected) => {
    expect(await outcome({ groups })).toBe(expected);
  });

  test('with no label rule at all, everyone is admitted', async () => {
    await broker.reload(keys({ accessRules: [] }));
    expect(await outcome({})).toBe('admitted');
    await broker.reload();
  });
});

test('once a rule exists, an app needs a matching allow', async () => {
  expect(await outcome({ groups: ['strangers'] })).toBe('no_allow_rule');
  expect(await outcome({ groups: ['not-prod'] }, { app: 'staging' })).toBe('no_allow_rule');
});

test.each([
  [['allow-all'], ['app', 'staging', 'unlabelled']],
  [
    ['allow-all', 'not-prod'],
    ['staging', 'unlabelled'],
  ],
  [['listed'], ['staging']],
  [['any-env'], ['app', 'staging']],
  [['network'], ['app']],
  [['two-labels'], ['staging']],
  [['blue'], ['app', 'staging', 'unlabelled']],
])('members of %j open %j', async (groups, apps) => {
  expect(await opened(groups)).toEqual(apps);
});

test('a rule bound to a connector holds for no other', async () => {
  expect(await outcome({ groups: ['partners'] }, { via: 'partner' })).toBe('admitted');
  expect(await outcome({ groups: ['partners'] })).toBe('no_allow_rule');
});

test('a deny holds when the app does not ask for groups, and ends a refresh', async () => {
  expect(await outcome({ groups: ['allow-all', 'not-prod'] }, { scope: 'openid' })).toBe('access_denied');
  const user = newcomer({ groups: ['allow-all'] });
  const login = await broker.signIn(user, { scope: OFFLINE });
  user.groups = ['allow-all', 'not-prod'];
  expect((await login.refresh()).body.error).toBe('invalid_grant');
});

describe("requireMFA and the upstream's second factor", () => {
  test.each([
    [{ amr: ['pwd', 'mfa'] }, 'admitted'],
    [{ acr: 'https://refeds.org/profile/mfa' }, 'admitted'],
    [{ amr: ['pwd'] }, 'mfa_required'],
    [{ amr: ['otp'] }, 'mfa_required'],
    [{}, 'mfa_required'],
  ])('%j: %s', async (claims, expected) => {
    expect(await outcome({ groups: ['admins'], ...claims })).toBe(expected);
  });

  test.each([
    ['urn:oasis:names:tc:SAML:2.0:ac:classes:MobileTwoFactorContract', undefined],
    ['urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport', 'mfa_required'],
  ])('AuthnContextClassRef %s: %s', async (authnContext, cause) => {
    samlIdp.user = { nameId: newcomer().email, attributes: { groups: ['admins'] }, authnContext };
    const login = await broker.signIn(undefined, { via: 'okta' });
    expect(login.outcome).toBe(cause ?? 'admitted');
  });

  test('another allow does not lift it, and it covers only the apps of its own allow', async () => {
    expect(await outcome({ groups: ['admins', 'allow-all'] })).toBe('mfa_required');
    expect(await outcome({ groups: ['admins', 'allow-all'] }, { app: 'staging' })).toBe('admitted');
  });

  test('alone in a rule it covers every app, and opens none', async () => {
    expect(await outcome({ groups: ['careful', 'allow-all'] }, { app: 'unlabelled' })).toBe('mfa_required');
    expect(await outcome({ groups: ['careful'], amr: ['mfa'] })).toBe('no_allow_rule');
  });

  test('one in an earlier login does not count', async () => {
    const user = newcomer({ groups: ['admins'] });
    const login = await broker.signIn({ ...user, amr: ['mfa'] }, { scope: OFFLINE });
    expect((await login.refresh()).status).toBe(200);
    expect((await broker.signIn(user)).cause).toBe('mfa_required');
  });

  test('mfa.upstreamMethods replaces the list', async () => {
    await broker.reload(keys({ mfa: { upstreamMethods: ['hwk'] } }));
    expect(await outcome({ groups: ['admins'], amr: ['hwk'] })).toBe('admitted');
    expect(await outcome({ groups: ['admins'], amr: ['mfa'] })).toBe('mfa_required');
  });
});
