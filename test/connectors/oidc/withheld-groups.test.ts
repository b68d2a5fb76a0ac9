import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { client } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import { MIRA, NOAH } from '../../support/oidc-idp.ts';
import { OFFLINE, oidcSite } from '../support.ts';

const { idp, site, answer } = await oidcSite();

const EVERY_APP = { appLabels: { '*': '*' } };
const OPEN = { name: 'all', allow: EVERY_APP };
const DENY = { name: 'barred', groups: ['Contractors'], deny: EVERY_APP };
const SCOPES = { scopes: ['profile', 'email', 'groups', 'offline_access'] };
const NARROWED = 'openid profile email';

const use = (rule, config = {}) => site.use({ ...SCOPES, ...config }, { accessRules: [OPEN, rule] });

function granting(scope, user) {
  idp.user = user;
  idp.amend['/token'] = () => ({ scope });
}

async function outcome() {
  const { page, claims } = await site.attempt();
  return claims ? 'ok' : site.broker.failureOf(page).cause;
}

describe('a login under a deny rule', () => {
  test.each([
    ['every scope', 'openid profile email groups', NOAH, 'ok'],
    ['every scope, with commas and capitals', 'openid,Profile,Groups', NOAH, 'ok'],
    ['every scope, as a list', ['profile', 'groups'], NOAH, 'ok'],
    [
      'every scope, as URLs',
      'https://idp.example/auth/userinfo.profile https://idp.example/groups',
      NOAH,
      'ok',
    ],
    ['scopes that it does not name', undefined, NOAH, 'ok'],
    ['no groups scope, but groups', NARROWED, MIRA, 'ok'],
    ['no groups scope, but an empty list', NARROWED, { ...NOAH, groups: [] }, 'ok'],
    ['no groups scope', NARROWED, NOAH, 'groups_unknown'],
    ['no profile scope', 'openid groups', NOAH, 'groups_unknown'],
  ])('where the provider grants %s', async (_title, scope, user, expected) => {
    await use(DENY);
    granting(scope, user);
    expect(await outcome()).toBe(expected);
  });

  test('is not in doubt at a connector that reads no groups', async () => {
    await use(DENY, { insecureEnableGroups: false });
    granting(NARROWED, NOAH);
    expect(await outcome()).toBe('ok');
  });
});

describe('withheld groups', () => {
  test.each([
    [{ when: '"Contractors" in user.groups', deny: EVERY_APP }, 'groups_unknown'],
    [{ groups: ['Admins'], requireMFA: true }, 'mfa_required'],
    [{ groups: ['Admins'], allow: EVERY_APP }, 'ok'],
    [{ groups: ['Contractors'], deny: { appLabels: { env: 'prod' } } }, 'ok'],
  ])('under the rule %j: %s', async (rule, expected) => {
    await use({ name: 'rule', ...rule });
    granting('openid profile groups', NOAH);
    expect(await outcome()).toBe('ok');
    granting(NARROWED, NOAH);
    expect(await outcome()).toBe(expected);
  });

  test('earn no role for being outside a group, and the log names the scope', async () => {
    const roleAssignments = [{ when: '!("Contractors" in user.groups)', roleName: 'staff' }];
    await site.use(SCOPES, { staticClients: [client({ roleAssignments })] });
    granting('openid profile groups', NOAH);
    expect((await site.claims()).roles).toEqual(['staff']);
    granting(NARROWED, NOAH);
    expect(await site.failure()).toMatchObject({
      cause: 'no_role',
      detail: expect.stringContaining('did not grant the scope groups'),
    });
  });

  test('are still unknown at a refresh, until the provider lists them', async () => {
    await site.use(SCOPES);
    granting(NARROWED, NOAH);
    const [first, second] = [await site.signIn(OFFLINE), await site.signIn(OFFLINE)];
    await site.use(SCOPES, { accessRules: [OPEN, DENY] }, site.id);
    expect((await site.refresh(first.tokens)).logged.cause).toBe('groups_unknown');
    idp.users.set(NOAH.sub, { ...NOAH, groups: ['Everyone'] });
    expect((await site.refresh(second.tokens)).status).toBe(200);
  });
});

describe('at a refresh under a deny rule', () => {
  const now = (user) => idp.users.set(user.sub, user);

  test.each([
    ['narrows the scope', NOAH, NARROWED],
    ['drops the claim that the login had', MIRA, undefined],
    ['drops that claim and names every scope', MIRA, 'openid profile email groups'],
  ])('a reply that %s gives no token, and destroys nothing', async (_title, user, scope) => {
    await use(DENY);
    idp.user = user;
    const { tokens } = await site.signIn(OFFLINE);
    granting(scope, user);
    now({ ...user, groups: undefined });
    for (const _try of [1, 2]) {
      expect(await site.refresh(tokens)).toMatchObject({ status: 400, logged: { cause: 'groups_unknown' } });
    }
    now({ ...user, groups: [] });
    expect((await site.refresh(tokens)).status).toBe(200);
  });

  test('someone who never had groups goes on', async () => {
    await use(DENY);
    idp.user = NOAH;
    const { tokens } = await site.signIn(OFFLINE);
    expect((await site.refresh((await site.refresh(tokens)).body)).status).toBe(200);
  });

  test('a session that is left in doubt sends the person upstream again', async () => {
    await site.use(SCOPES, { accessRules: [OPEN, DENY], sessions: {} });
    const browser = new Browser();
    const { tokens } = await site.signIn(OFFLINE, browser);
    now({ ...MIRA, groups: undefined });
    expect((await site.refresh(tokens)).logged.cause).toBe('groups_unknown');
    idp.user = { ...MIRA, groups: ['Sales'] };
    expect((await site.signIn({}, browser)).claims.groups).toEqual(['Sales']);
  });
});

test('a code from before a deny rule, for which no groups were read, does not pass it', async () => {
  await site.use();
  idp.amend['/token'] = async ({ id_token }) => ({
    id_token: await idp.sign({ ...decodeJwt(id_token), groups: undefined }),
  });
  const { url } = await new Browser().visit(site.app.authUrl({ scope: 'openid' }));
  await site.use({}, { accessRules: [OPEN, DENY] }, site.id);
  const { body } = await site.app.redeem(url.searchParams.get('code'));
  expect(site.broker.failureOf({ text: body.error_description }).cause).toBe('groups_unknown');
});

test.each([
  [{}, 'groups_unknown'],
  [{ getUserInfo: false }, 'ok'],
])('with %j, a token without groups and a userinfo that refuses us: %s', async (config, expected) => {
  await use(DENY, config);
  idp.user = NOAH;
  answer('/userinfo', { status: 401 });
  expect(await outcome()).toBe(expected);
});

describe('what else a person can withhold', () => {
  const ALL = 'openid profile email groups hr';
  const barring = (when) => ({ accessRules: [OPEN, { name: 'barred', when, deny: EVERY_APP }] });
  const app = (keys) => ({ staticClients: [client(keys)] });

  test.each([
    ['email', barring('has(user.email) && user.email.endsWith("@agency.example")'), 'email_unknown'],
    ['hr', barring('upstream.?department.orValue("") == "agency"'), 'claims_unknown'],
    ['hr', app({ roleAttributes: { global: 'role', default: 'viewer' } }), 'claims_unknown'],
    ['hr', app({ claims: { read_only: 'has(upstream.suspended)' } }), 'claims_unknown'],
    ['groups', app({ claims: { read_only: '"Contractors" in user.groups' } }), 'groups_unknown'],
    ['hr', barring('user.name == "Nobody"'), 'ok'],
  ])('the scope %s, under %j: %s', async (scope, keys, expected) => {
    await site.use({ scopes: ALL.split(' ') }, keys);
    const user = { ...NOAH, email: undefined };
    granting(ALL, user);
    expect(await outcome()).toBe('ok');
    granting(ALL.replace(` ${scope}`, ''), user);
    expect(await outcome()).toBe(expected);
  });

  test('a claim that a group is made from', async () => {
    const claimModifications = { newGroupFromClaims: [{ claims: ['department'] }] };
    await use(DENY, { scopes: ['hr'], claimModifications });
    granting('openid hr', MIRA);
    expect(await outcome()).toBe('ok');
    granting('openid', MIRA);
    expect(await outcome()).toBe('groups_unknown');
  });
});
