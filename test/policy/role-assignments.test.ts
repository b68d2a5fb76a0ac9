import { decodeJwt } from 'jose';
import { beforeAll, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { newcomer, OFFLINE, startWithIdp } from '../support/users.ts';

let broker;

beforeAll(async () => {
  broker = await startWithIdp(({ connector }) => ({
    connectors: [connector(), connector({ id: 'partner' })],
    staticClients: [
      client({
        roleAssignments: [
          { groupName: 'any', roleId: null },
          { groupName: 'Solution Architecture', roleName: 'admin' },
          { groupName: 'Solution Architecture', roleName: null },
          { groupName: 'Support', roleName: 'read-only' },
          { groupName: 'Helpdesk', roleName: 'read-only' },
          { groupName: 'ops', connector: 'partner', roleId: '2356575453' },
        ],
      }),
      client({ id: 'everyone', roleAssignments: [{ groupName: 'any', roleName: 'viewer' }] }),
      client({ id: 'open' }),
      client({ id: 'partners-only', allowedConnectors: ['partner'] }),
      client({
        id: 'filtered',
        groupsFilter: ['app-*', 'Support'],
        roleAssignments: [{ groupName: 'Hidden', roleName: 'admin' }],
      }),
    ],
  }));
});

const memberOf = (...groups) => newcomer({ groups });

test('matching rules merge, each role once, and null takes nothing away', async () => {
  const { claims } = await broker.signIn(memberOf('Helpdesk', 'Support', 'Solution Architecture'));
  expect(claims.roles).toEqual(['admin', 'read-only']);
  expect(claims).not.toHaveProperty('role_ids');
});

test.each(['Solution', 'solution architecture', 'Solution Architecture 2', 'SolutionArchitecture', 'any'])(
  'the group %j is not the whole name, and null grants nothing',
  async (group) => {
    const { page, cause } = await broker.signIn(memberOf(group));
    expect([page.status, cause]).toEqual([403, 'no_role']);
    expect(page.text).not.toContain('Solution');
  },
);

test('any matches someone in no group', async () => {
  expect((await broker.signIn(newcomer(), { app: 'everyone' })).claims.roles).toEqual(['viewer']);
});

test('connector binds a rule to one upstream, and a role id alone admits', async () => {
  expect((await broker.signIn(memberOf('ops'))).cause).toBe('no_role');
  const { claims } = await broker.signIn(memberOf('ops'), { via: 'partner' });
  expect(claims.role_ids).toEqual(['2356575453']);
  expect(claims).not.toHaveProperty('roles');
});

test('roles are in the ID token, the access token and userinfo with the scope openid alone', async () => {
  const { claims, tokens } = await broker.signIn(memberOf('Support', 'ops'), {
    via: 'partner',
    scope: 'openid',
  });
  const roles = { roles: ['read-only'], role_ids: ['2356575453'] };
  expect(claims).toMatchObject(roles);
  expect(claims).not.toHaveProperty('groups');
  expect(decodeJwt(tokens.access_token)).toMatchObject(roles);
  expect((await broker.app.userinfo(tokens.access_token)).body).toMatchObject(roles);
});

test('a client without rules admits everyone, and roles never come from an upstream claim', async () => {
  const forged = { roles: ['admin'], role_ids: ['1'], team_roles: { 1: 'admin' } };
  const { claims } = await broker.signIn(newcomer(forged), { app: 'open' });
  expect(Object.keys(claims).filter((name) => name in forged)).toEqual([]);
  expect((await broker.signIn(newcomer(forged))).cause).toBe('no_role');
});

test('a refresh decides the roles again, and fails once the last is lost', async () => {
  const user = memberOf('Solution Architecture');
  const login = await broker.signIn(user, { scope: OFFLINE });
  user.groups = ['Support'];
  expect((await login.refresh()).claims.roles).toEqual(['read-only']);
  user.groups = [];
  expect((await login.refresh()).body.error).toBe('invalid_grant');
});

test('groupsFilter limits what the token lists, and not what rules see', async () => {
  const user = memberOf('app-a', 'my-app-b', 'Support', 'Support 2', 'Hidden');
  const { claims } = await broker.signIn(user, { app: 'filtered' });
  expect(claims).toMatchObject({ groups: ['app-a', 'Support'], roles: ['admin'] });
});

test('allowedConnectors admits through those connectors only', async () => {
  expect((await broker.signIn(newcomer(), { app: 'partners-only', via: 'partner' })).outcome).toBe(
    'admitted',
  );
  const { claims, cause } = await broker.signIn(newcomer(), { app: 'partners-only' });
  expect([claims, cause]).toEqual([undefined, 'connector_not_allowed']);
});

test.each([
  ['solution architecture', 'only the case differs'],
  ['Solution-Architecture', 'spaces, punctuation or accents differ'],
  ['CN=Solution Architecture,OU=Groups', 'one has a path or domain round it'],
  ['Everyone, Solution Architecture', 'several names came as one value'],
  ['Solution Architectrue', 'the spelling differs'],
])('the log line of a refusal points to the group %j among 2,000', async (group, difference) => {
  const others = Array.from({ length: 2000 }, (_, index) => `Department number ${index}`);
  const { detail } = await broker.signIn(memberOf(...others, group));
  expect(detail).toContain(`the rule has "Solution Architecture", the user has "${group}" (${difference})`);
});
