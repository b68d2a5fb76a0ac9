import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { exchange } from '../oidc/support.ts';
import { scim, scimClient } from '../support/scim-client.ts';
import { newcomer, OFFLINE, onDisk, run, startWithIdp } from '../support/users.ts';

const EVERY_APP = { appLabels: { '*': '*' } };

let broker;
let via;
let idp;
let person;
let made = 0;

beforeAll(async () => {
  broker = await startWithIdp(({ folder }) => ({ storage: onDisk(folder) }));
});

// A connector for each test, since one block bears on everyone who withholds an address there.
beforeEach(async () => {
  via = `c${++made}`;
  await broker.reload(({ folder, connector }) => ({
    storage: onDisk(folder),
    connectors: [connector({ id: via, scim })],
    accessRules: [
      { name: 'all', allow: EVERY_APP },
      { name: 'barred', groups: ['Contractors'], deny: EVERY_APP },
    ],
  }));
  [idp, person] = [scimClient(broker.issuer, via), newcomer({ groups: [] })];
  granting(undefined);
});

const granting = (scope) => (broker.idp.amend['/token'] = () => ({ scope }));
const outcome = async (user) => (await broker.signIn(user, { via })).outcome;
const withoutEmail = (user) => ({ ...user, email: undefined, email_verified: undefined });
const users = (...args) => run('users', args[0], broker.file, '--connector', via, ...args.slice(1));

const BLOCKS = [
  [
    'added with --disabled',
    (email) => users('add', '--email', email, '--disabled'),
    'user_disabled',
    'email_unknown',
  ],
  ['deactivated', (email) => idp.createUser(email, { active: false }), 'user_disabled', 'email_unknown'],
  [
    'deleted',
    async (email) => idp.send('DELETE', (await idp.createUser(email)).path),
    'user_disabled',
    'email_unknown',
  ],
  [
    'pushed into a denied group',
    async (email) => idp.createGroup('Contractors', [await idp.createUser(email)]),
    'access_denied',
    'groups_unknown',
  ],
];

describe.each(BLOCKS)('someone who was %s by email', (_title, block, whenKnown, whenUnknown) => {
  test.each(['openid profile', undefined])(
    'cannot withhold it, where the granted scope is %s',
    async (scope) => {
      await block(person.email);
      granting(scope);
      expect(await outcome(withoutEmail(person))).toBe(whenUnknown);
      expect(await outcome(person)).toBe(whenKnown);
      expect(await outcome(withoutEmail(person))).toBe(whenKnown);
    },
  );

  test('cannot exchange a token without it', async () => {
    await block(person.email);
    const { body } = await exchange(broker.app, await broker.idp.sign(withoutEmail(person)), {
      connector_id: via,
    });
    expect(broker.failureOf({ text: body.error_description }).cause).toBe(whenUnknown);
  });

  test('cannot bring it unverified', async () => {
    await block(person.email);
    const expected = whenKnown === 'access_denied' ? whenUnknown : whenKnown;
    expect(await outcome({ ...person, email: person.email.toUpperCase(), email_verified: false })).toBe(
      expected,
    );
  });

  test('is refused once their record gains the address, also at a refresh', async () => {
    const login = await broker.signIn({ ...person, email: `old-${person.email}` }, { via, scope: OFFLINE });
    await block(person.email);
    broker.idp.users.set(person.sub, person);
    expect((await login.refresh()).body.error).toBe('invalid_grant');
    expect(await outcome(person)).toBe(whenKnown);
    expect(await outcome({ ...person, email: `new-${person.email}` })).toBe(whenKnown);
  });

  test('stops nobody who shows another address, is known by one, or really has none', async () => {
    const known = newcomer();
    await block(person.email);
    expect([
      await outcome(known),
      await outcome(withoutEmail(known)),
      await outcome(withoutEmail(known)),
    ]).toEqual(['admitted', 'admitted', 'admitted']);
    granting('openid profile email');
    expect(await outcome(withoutEmail(newcomer()))).toBe('admitted');
  });
});

test('without a block, or with an id that SCIM knows, no address is needed', async () => {
  await users('add', '--email', newcomer().email);
  await idp.createUser(newcomer().email);
  expect(await outcome(withoutEmail(newcomer()))).toBe('admitted');
  await idp.createUser(newcomer().email, { active: false });
  await idp.createUser(person.email, { externalId: person.sub });
  expect(await outcome(withoutEmail(person))).toBe('admitted');
});

test('a block that a record has gained ends its access tokens, and the operator lifts it by that address', async () => {
  const { tokens } = await broker.signIn({ ...person, email: `old-${person.email}` }, { via });
  await users('add', '--email', person.email, '--disabled');
  expect([await outcome(person), (await broker.app.userinfo(tokens.access_token)).status]).toEqual([
    'user_disabled',
    401,
  ]);
  await users('enable', person.email);
  expect(await outcome(person)).toBe('admitted');
});

test('two people who share a pushed address both fail a deny on its group', async () => {
  const twin = newcomer({ email: person.email });
  expect([await outcome(person), await outcome(twin)]).toEqual(['admitted', 'admitted']);
  await idp.createGroup('Contractors', [await idp.createUser(person.email)]);
  expect([await outcome(person), await outcome(twin)]).toEqual(['groups_unknown', 'groups_unknown']);
});

describe("Entra's guests", () => {
  const HOME = 'ada_b@partner.example';
  const GUEST = 'ada_b_partner.example#EXT#@tenant.onmicrosoft.com';
  const LEAVE = { op: 'Replace', path: 'active', value: 'False' };

  test.each(['before', 'after'])(
    'are matched by their own address when pushed %s their login',
    async (when) => {
      const guest = { ...person, email: HOME };
      if (when === 'after') await outcome(guest);
      const user = await idp.createUser(GUEST);
      await idp.createGroup('Guests', [user]);
      const { claims, tokens } = await broker.signIn(guest, { via });
      expect(claims.groups).toEqual(['Guests']);
      await idp.patch(user, LEAVE);
      expect([(await broker.app.userinfo(tokens.access_token)).status, await outcome(guest)]).toEqual([
        401,
        'user_disabled',
      ]);
    },
  );

  test.each([
    ['address', {}],
    ['id', { sub: HOME }],
  ])('do not outweigh a member whose name is that %s', async (_, claims) => {
    await idp.createUser(GUEST, { active: false });
    const member = await idp.createUser(HOME);
    expect(await outcome({ ...person, email: HOME, ...claims })).toBe('admitted');
    await idp.patch(member, LEAVE);
    expect(await outcome({ ...person, email: HOME, ...claims })).toBe('user_disabled');
  });

  test('who sign in under the long name are stopped by a block on the address, and gain nothing from it', async () => {
    const user = await idp.createUser(HOME);
    expect(await outcome({ ...person, email: GUEST })).toBe('admitted');
    await idp.createGroup('Admins', [user]);
    expect(await outcome({ ...person, email: GUEST })).toBe('groups_unknown');
    await idp.patch(user, LEAVE);
    expect(await outcome({ ...person, email: GUEST })).toBe('user_disabled');
  });
});
