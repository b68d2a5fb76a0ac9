import { decodeJwt } from 'jose';
import { beforeAll, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { newcomer, startWithIdp } from '../support/users.ts';

const labelled = (id, keys) => client({ id, labels: { id }, ...keys });
const roleWhen = (id, when, keys) =>
  labelled(id, { roleAssignments: [{ when, roleName: 'member', ...keys }] });
const denyWhen = (id, when) => ({ name: id, when, deny: { appLabels: { id } } });

let broker;

beforeAll(async () => {
  broker = await startWithIdp(({ connector }) => ({
    connectors: [connector(), connector({ id: 'partner', emailDomains: ['partner.example'] })],
    staticClients: [
      labelled('app', {
        roleAssignments: [{ groupName: 'any', roleName: 'viewer' }],
        claims: {
          domain: 'user.email.split("@")[1]',
          origin: 'connector.id + "/" + app.id + "/" + user.id',
          is_viewer: '"viewer" in roles',
          teams: 'user.groups.filter(g, g.startsWith("team-"))',
          group_count: 'size(user.groups)',
          department: 'upstream.?department',
          badge: '{"name": user.?name.orValue("none"), "level": 2}',
        },
      }),
      labelled('needs-claim', { claims: { cost_centre: 'upstream.costCentre' } }),
      roleWhen('by-email', 'user.email.endsWith("@example.com")'),
      roleWhen('by-flag', 'user.emailVerified'),
      roleWhen('by-claim', 'upstream.level >= 3', { groupName: 'Staff' }),
      roleWhen('by-pattern', 'user.name.matches("^(a+)+$")'),
      labelled('no-guests'),
      labelled('no-rivals'),
      labelled('no-flagged'),
      labelled('careful'),
    ],
    accessRules: [
      { name: 'everyone', allow: { appLabels: { '*': '*' } } },
      denyWhen('no-guests', 'upstream.userType == "guest"'),
      denyWhen('no-flagged', 'upstream.flag == true || upstream.level == 0'),
      denyWhen('no-rivals', 'has(user.email) && user.email.endsWith("@rival.example")'),
      { name: 'careful', when: 'upstream.risky', allow: { appLabels: { id: 'careful' } }, requireMFA: true },
    ],
  }));
});

const outcome = async (app, claims) => (await broker.signIn(newcomer(claims), { app })).outcome;

test('claims are computed into both tokens and userinfo, whatever the scopes', async () => {
  const user = newcomer({ groups: ['team-a', 'Staff'] });
  const { claims, tokens } = await broker.signIn(user, { scope: 'openid' });
  const expected = {
    domain: 'example.com',
    origin: `corp/app/${user.sub}`,
    is_viewer: true,
    teams: ['team-a'],
    group_count: 2,
    badge: { name: 'none', level: 2 },
  };
  expect(claims).toMatchObject(expected);
  expect(claims).not.toHaveProperty('department');
  expect(decodeJwt(tokens.access_token)).toMatchObject(expected);
  expect((await broker.app.userinfo(tokens.access_token)).body).toMatchObject(expected);
  expect((await broker.signIn(newcomer({ department: 'R&D' }))).claims.department).toBe('R&D');
});

test('a claim that fails refuses the login, and the log names the near miss', async () => {
  const signIn = (claims) => broker.signIn(newcomer(claims), { app: 'needs-claim' });
  expect((await signIn({ costCentre: 7 })).claims.cost_centre).toBe(7);
  expect(await signIn({ costCenter: 7 })).toMatchObject({
    cause: 'expression_failed',
    detail: expect.stringContaining('the rule has "costCentre", the upstream sent "costCenter"'),
  });
});

test.each([
  [{ email: 'a@example.com' }, 'admitted'],
  [{ email: 'a@EXAMPLE.com' }, 'admitted'],
  [{ email: 'a@example.com.evil.example' }, 'no_role'],
  [{ email: 'a@example.com', email_verified: false }, 'no_role'],
  [{ email: 'a@example.com', email_verified: undefined }, 'no_role'],
  [{ email: undefined, email_verified: undefined }, 'no_role'],
])('a rule on user.email with %j: %s', async (claims, expected) => {
  expect(await outcome('by-email', claims)).toBe(expected);
});

test.each([
  ['by-email', 'ceo@example.com', 'no_role'],
  ['by-flag', 'ceo@example.com', 'no_role'],
  ['by-flag', 'ceo@example.com@partner.example', 'no_role'],
  ['by-flag', 'ceo@example.com, a@partner.example', 'no_role'],
  ['by-flag', 'a@Partner.example', 'admitted'],
  ['no-rivals', 'a@elsewhere.example', 'expression_failed'],
  ['no-rivals', 'a@partner.example', 'admitted'],
])('a connector vouches only for its emailDomains: %s with %s is %s', async (app, email, expected) => {
  expect((await broker.signIn(newcomer({ email }), { app, via: 'partner' })).outcome).toBe(expected);
});

test('when and groupName must both hold, and a failing when grants nothing', async () => {
  expect(await outcome('by-claim', { groups: ['Staff'], level: 3 })).toBe('admitted');
  expect(await outcome('by-claim', { groups: ['Staff'], level: 2 })).toBe('no_role');
  expect(await outcome('by-claim', { groups: [], level: 3 })).toBe('no_role');
  expect(await outcome('by-claim', { groups: ['Staff'], level: 'high' })).toBe('no_role');
  expect(await outcome('by-claim', { groups: ['Staff'] })).toBe('no_role');
});

test.each([
  ['no-guests', { userType: 'member' }, 'admitted'],
  ['no-guests', { userType: 'guest' }, 'access_denied'],
  ['no-guests', {}, 'expression_failed'],
  ['no-guests', { userType: ['guest'] }, 'expression_failed'],
  ['no-guests', { userType: 3 }, 'expression_failed'],
  ['no-rivals', {}, 'admitted'],
  ['no-rivals', { email: 'a@rival.example' }, 'access_denied'],
  ['no-rivals', { email: 'a@rival.example', email_verified: undefined }, 'expression_failed'],
  ['careful', { risky: false }, 'admitted'],
  ['careful', { risky: 'no' }, 'mfa_required'],
])(
  'a failing when never skips a deny or a second factor: %s with %j is %s',
  async (app, claims, expected) => {
    expect(await outcome(app, claims)).toBe(expected);
  },
);

test.each([
  [{ flag: false, level: 1 }, undefined],
  [{ flag: true, level: 1 }, 'denies this app'],
  [{ flag: 'true', level: 1 }, 'text was compared with a boolean or a number'],
  [{ flag: false, level: '0' }, 'text was compared with a boolean or a number'],
  [{ flag: ['true'], level: 1 }, 'a list was compared with one value'],
  [{ flag: false, level: ['0'] }, 'a list was compared with one value'],
])('a value of another type does not slip past a deny: %j', async (claims, message) => {
  const { detail } = await broker.signIn(newcomer(claims), { app: 'no-flagged' });
  expect(detail).toEqual(message && expect.stringContaining(message));
});

test('a pattern that would make a backtracking matcher hang is answered', async () => {
  expect(await outcome('by-pattern', { name: 'a'.repeat(200) })).toBe('admitted');
  expect(await outcome('by-pattern', { name: `${'a'.repeat(200)}!` })).toBe('no_role');
});
