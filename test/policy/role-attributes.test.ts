import { beforeAll, expect, test } from 'vitest';
import { client, TestApp } from '../support/app.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { newcomer, OFFLINE, startWithIdp } from '../support/users.ts';

const GLOBAL = 'FLEET_JIT_USER_ROLE_GLOBAL';
const TEAM = 'FLEET_JIT_USER_ROLE_TEAM_';
const roleAttributes = {
  global: GLOBAL,
  teamPrefix: TEAM,
  allowed: ['admin', 'maintainer', 'observer', 'observer_plus'],
  default: 'observer',
};

let broker;
let samlIdp;

beforeAll(async () => {
  samlIdp = await startSamlIdp();
  broker = await startWithIdp(({ connector, callback }) => ({
    connectors: [connector(), samlIdp.connector(callback)],
    staticClients: [
      client({ roleAttributes }),
      client({ id: 'second', roleAttributes }),
      client({ id: 'strict', roleAttributes: { global: GLOBAL } }),
      client({ id: 'both', roleAttributes, roleAssignments: [{ groupName: 'any', roleName: 'staff' }] }),
    ],
  }));
});

const rolesOf = ({ claims }) => ({ roles: claims.roles, teams: claims.team_roles });

async function signInBySaml(attributes, { nameId = newcomer().email, app = 'app' } = {}) {
  samlIdp.user = { nameId, attributes };
  const result = await new TestApp(broker.issuer, app).signIn({ connector_id: 'okta', scope: OFFLINE });
  return { ...result, ...broker.failureOf(result.page) };
}

test.each([
  ['a global admin, as Fleet documents it', { [GLOBAL]: ['admin'] }, { roles: ['admin'] }],
  [
    'roles in two teams, as Fleet documents it',
    { [`${TEAM}1`]: ['observer'], [`${TEAM}2`]: ['maintainer'] },
    { teams: { 1: 'observer', 2: 'maintainer' } },
  ],
  ['the last of several values', { [GLOBAL]: ['admin', 'maintainer'] }, { roles: ['maintainer'] }],
  ['null beside a team role', { [GLOBAL]: ['null'], [`${TEAM}1`]: ['admin'] }, { teams: { 1: 'admin' } }],
  [
    'blanks beside a global role',
    { [GLOBAL]: [' admin '], [`${TEAM}1`]: [' '], [`${TEAM}2`]: [] },
    { roles: ['admin'] },
  ],
  ['null as the last value', { [GLOBAL]: ['admin', 'null'] }, { roles: ['observer'] }],
  ['the default without attributes', {}, { roles: ['observer'] }],
])('SAML attributes give %s', async (_, attributes, expected) => {
  expect(rolesOf(await signInBySaml(attributes))).toEqual(expected);
});

test.each([
  [{ [GLOBAL]: ['admin'], [`${TEAM}1`]: ['observer'] }, 'both a global role and a team role'],
  [{ [GLOBAL]: ['root'] }, '"root", from the attributes, is not one of admin'],
  [{ [`${TEAM}1`]: ['Admin'] }, '"Admin", from the attributes, is not one of admin'],
  [{ [TEAM]: ['admin'] }, 'does not end in a usable team id'],
])('%j refuses the login', async (attributes, reason) => {
  const { page, cause, detail } = await signInBySaml(attributes);
  expect([page.status, cause]).toEqual([403, 'bad_role_attribute']);
  expect(detail).toContain(reason);
});

test('a known user keeps the stored roles until attributes replace them, app by app', async () => {
  const user = { nameId: newcomer().email };
  await signInBySaml({ [GLOBAL]: ['admin'] }, user);
  expect(rolesOf(await signInBySaml({}, user))).toEqual({ roles: ['admin'] });
  expect(rolesOf(await signInBySaml({}, { ...user, app: 'second' }))).toEqual({ roles: ['observer'] });

  await signInBySaml({ [`${TEAM}7`]: ['maintainer'] }, user);
  await signInBySaml({ [GLOBAL]: ['root'] }, user);
  expect(rolesOf(await signInBySaml({ [GLOBAL]: ['null'] }, user))).toEqual({ teams: { 7: 'maintainer' } });
});

test('the refresh of an older SAML login does not store the role that a newer one replaced', async () => {
  const user = { nameId: newcomer().email };
  const older = await signInBySaml({ [GLOBAL]: ['admin'] }, user);
  await signInBySaml({ [GLOBAL]: ['maintainer'] }, user);
  expect((await broker.app.refresh(older.tokens.refresh_token)).status).toBe(200);
  expect(rolesOf(await signInBySaml({}, user))).toEqual({ roles: ['maintainer'] });
});

test('OIDC claims work as attributes do, and a refresh reads them again', async () => {
  const user = newcomer({ [GLOBAL]: 'admin', [`${TEAM}1`]: null });
  const login = await broker.signIn(user, { scope: OFFLINE });
  expect(login.claims.roles).toEqual(['admin']);
  user[GLOBAL] = ['admin', 'observer_plus'];
  expect((await login.refresh()).claims.roles).toEqual(['observer_plus']);
  expect((await broker.signIn(newcomer({ [GLOBAL]: 7 }))).cause).toBe('bad_role_attribute');
});

test('without allowed any role name passes, and without default no attribute means no role', async () => {
  const signIn = (claims) => broker.signIn(newcomer(claims), { app: 'strict' });
  expect((await signIn({ [GLOBAL]: 'gitops' })).claims.roles).toEqual(['gitops']);
  expect((await signIn({ [GLOBAL]: 'two words' })).cause).toBe('bad_role_attribute');
  expect(await signIn({})).toMatchObject({ cause: 'no_role', detail: expect.stringContaining(GLOBAL) });
});

test('roles from assignments and from attributes merge', async () => {
  const { claims } = await broker.signIn(newcomer({ [GLOBAL]: 'admin' }), { app: 'both' });
  expect(claims.roles).toEqual(['staff', 'admin']);
});
