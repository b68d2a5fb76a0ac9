import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { scim, scimClient } from '../support/scim-client.ts';
import { schemaChecker } from './schemas.ts';
import { newcomer, startWithIdp } from '../support/users.ts';

const USER = 'urn:ietf:params:scim:schemas:core:2.0:User';
const ENTERPRISE = 'urn:ietf:params:scim:schemas:extension:enterprise:2.0:User';
const CUSTOM = 'urn:ietf:params:scim:schemas:extension:Custom:2.0:User';
const DEACTIVATE = { op: 'Replace', path: 'active', value: 'False' };
const MANAGED = { [ENTERPRISE]: { manager: { value: 'boss' } } };

let broker;
let idp;
let faultsOf;

beforeAll(async () => {
  broker = await startWithIdp(({ connector }) => ({ connectors: [connector({ scim })] }));
  idp = scimClient(broker.issuer);
  faultsOf = await schemaChecker(idp, 'User');
});

const someone = (more) => idp.createUser(newcomer().email, more);

function profileOf(reply) {
  expect(faultsOf(reply)).toEqual([]);
  const { schemas: _s, id: _i, meta: _m, userName: _u, active: _a, groups: _g, ...profile } = reply;
  return profile;
}

test.each([
  ['a manager as text', { [ENTERPRISE]: { manager: 'boss' } }, MANAGED],
  ['a manager under a full name', { [`${ENTERPRISE}:manager`]: 'boss' }, MANAGED],
  ['a manager in a list, without the URN', { manager: [{ $ref: null, value: 'boss' }] }, MANAGED],
  ['a cleared manager', { [ENTERPRISE]: { manager: '' } }, {}],
  ['other case', { [ENTERPRISE.toUpperCase()]: { Manager: { VALUE: 'boss' } } }, MANAGED],
  ['the core URN', { [USER]: { Title: 'Cook' }, [`${USER}:password`]: 'secret' }, { title: 'Cook' }],
  [
    'dotted names',
    { 'name.givenname': 'A', 'name.familyName': 'B' },
    { name: { givenName: 'A', familyName: 'B' } },
  ],
  ['a name as text', { name: 'A B' }, { name: { formatted: 'A B' } }],
  ['nulls', { title: null, name: { givenName: null }, addresses: null, [ENTERPRISE]: null }, {}],
  ['a number', { [ENTERPRISE]: { employeeNumber: 7 } }, { [ENTERPRISE]: { employeeNumber: '7' } }],
  ['a wrapped value', { displayName: [{ value: 'Kit' }] }, { displayName: 'Kit' }],
  [
    'a list of text',
    { roles: ['a', null], emails: 'a@example.com' },
    { roles: [{ value: 'a' }], emails: [{ value: 'a@example.com' }] },
  ],
  [
    'flags as text, and two primaries',
    {
      roles: [
        { value: 'a', primary: 'True', displayName: 'A' },
        { value: 'b', primary: true },
      ],
    },
    {
      roles: [
        { value: 'a', primary: true },
        { value: 'b', primary: false },
      ],
    },
  ],
  ['what no schema has', { [CUSTOM]: { badge: 1 }, badge: 1, [ENTERPRISE]: { badge: 1 } }, {}],
  ['what fits no type', { title: { a: 1 }, locale: ['a', 'b'], ims: [{ primary: 'maybe' }] }, { ims: [] }],
])('%s comes back as /Schemas says, from POST, PUT and PATCH', async (_, sent, expected) => {
  const { path, ...created } = await someone(sent);
  expect(profileOf(created)).toEqual(expected);
  expect(profileOf((await idp.send('PUT', path, { userName: created.userName, ...sent })).body)).toEqual(
    expected,
  );
  const operations = Object.entries(sent).map(([name, value]) => ({ op: 'Add', path: name, value }));
  for (const form of [operations, [{ op: 'replace', value: sent }]]) {
    const user = await someone();
    expect(profileOf((await idp.patch(user, ...form)).body)).toEqual(expected);
    expect(profileOf(await idp.get(user.path))).toEqual(expected);
  }
});

test('the log names what was left out', async () => {
  await someone({ badge: 'gold', title: { a: 1 }, meta: { resourceType: 'User' } });
  expect(broker.logs.findLast(({ msg }) => msg === 'scim user created').left_out).toEqual(['badge', 'title']);
});

const WORK = { type: 'work', value: 'w@example.com' };
const HOME = { type: 'home', value: 'h@example.com' };

test.each([
  [
    { op: 'Add', path: 'roles[primary eq "True"].value', value: 'a' },
    'roles',
    [{ primary: true, value: 'a' }],
  ],
  [
    { op: 'Remove', path: 'emails', value: [{ value: 'W@example.com' }] },
    'emails',
    [{ ...HOME, primary: true }],
  ],
  [{ op: 'Remove', path: `${USER}:Emails[Type eq "HOME"]` }, 'emails', [WORK]],
  [{ op: 'Remove', path: 'emails[primary eq true]' }, 'emails', [WORK]],
  [
    { op: 'Replace', path: 'emails[type eq "work"].primary', value: 'True' },
    'emails',
    [
      { ...WORK, primary: true },
      { ...HOME, primary: false },
    ],
  ],
  [{ op: 'Replace', path: 'ims[type eq "xmpp"]', value: 'kit' }, 'ims', [{ type: 'xmpp', value: 'kit' }]],
  [{ op: 'Replace', path: 'manager', value: 'next' }, ENTERPRISE, { manager: { value: 'next' } }],
  [{ op: 'Remove', path: 'manager' }, ENTERPRISE, undefined],
  [{ op: 'Remove', path: ENTERPRISE }, ENTERPRISE, undefined],
])('%j has its effect', async (operation, name, expected) => {
  const user = await someone({ emails: [WORK, { ...HOME, primary: true }], ...MANAGED });
  expect(profileOf((await idp.patch(user, operation)).body)[name]).toEqual(expected);
});

test('a projection gives the parts asked for, and lists only their schemas', async () => {
  const { path, id } = await someone({
    name: { givenName: 'A', familyName: 'B' },
    emails: [WORK],
    ...MANAGED,
  });
  expect(await idp.get(path, { attributes: 'NAME.givenName, emails.value' })).toEqual({
    schemas: [USER],
    id,
    name: { givenName: 'A' },
    emails: [{ value: WORK.value }],
  });
  const repeated = await idp.send('GET', `${path}?attributes=manager&attributes=${USER}:active`);
  expect(repeated.body).toEqual({ schemas: [USER, ENTERPRISE], id, active: true, ...MANAGED });
  const rest = await idp.get(path, { excludedAttributes: `id,emails,name.givenName,${ENTERPRISE}:manager` });
  expect([rest.id, profileOf(rest)]).toEqual([id, { name: { familyName: 'B' } }]);
});

test('a group follows /Schemas too', async () => {
  const user = await someone();
  const sent = { DisplayName: 'Cooks', externalId: 7, description: 'x', MEMBERS: [user.id.toUpperCase()] };
  const { body } = await idp.send('POST', '/Groups', sent);
  expect((await schemaChecker(idp, 'Group'))(body)).toEqual([]);
  expect(body).toMatchObject({ displayName: 'Cooks', externalId: '7', members: [{ value: user.id }] });
  expect(faultsOf(await idp.get(user.path))).toEqual([]);
});

describe('a deactivation', () => {
  test.each([
    { op: 'Add', path: 'emails', value: Array.from({ length: 101 }, (_, at) => `${at}@example.com`) },
    { op: 'Add', path: 'photos', value: 'x'.repeat(40_000) },
    { op: 'Add', path: 'emails[type co "w"].value', value: 'x' },
    { op: 'Add', path: 'cost center', value: 'x' },
    { op: 'Replace', path: 'title' },
    { op: 'Remove', path: 'userName' },
    null,
  ])('holds beside the bad operation %#, which alone is refused', async (operation) => {
    const person = newcomer();
    const user = await idp.createUser(person.email);
    expect((await idp.patch(user, operation)).status).toBe(400);
    expect((await idp.patch(user, DEACTIVATE, operation, { ...DEACTIVATE, value: true })).status).toBe(400);
    expect((await idp.patch(user, operation, DEACTIVATE)).body.active).toBe(false);
    expect(broker.logs.at(-1)).toMatchObject({ user_name: person.email, detail: expect.any(String) });
    expect((await broker.signIn(person)).outcome).toBe('user_disabled');
  });

  test('holds in a PUT that is too large, lacks a name, or takes that of someone else', async () => {
    const { userName } = await someone();
    for (const bad of [{ title: 'x'.repeat(40_000) }, { userName: undefined }, { userName }]) {
      const user = await someone();
      const { body } = await idp.send('PUT', user.path, { ...user, ...bad, active: false });
      expect(body).toMatchObject({ userName: user.userName, active: false });
    }
  });

  test('holds beside any value of any attribute, and the reply follows /Schemas', async () => {
    const attributes = (await idp.get('/Schemas')).Resources.flatMap((schema) => schema.attributes);
    const paths = attributes.flatMap(({ name, subAttributes = [] }) => [
      name,
      ...subAttributes.flatMap((part) => [`${name}.${part.name}`, `${name}[type eq "work"].${part.name}`]),
    ]);
    const part = fc.constantFrom('value', 'Primary', 'type', 'givenName', 'manager', '__proto__');
    const json = fc.jsonValue({ maxDepth: 2 });
    const operation = fc.record({
      op: fc.constantFrom('Add', 'Replace', 'Remove'),
      path: fc.constantFrom(ENTERPRISE, ...paths),
      value: fc.oneof(json, fc.dictionary(part, json), fc.array(fc.dictionary(part, json), { maxLength: 3 })),
    });
    const user = await someone();
    const holds = async (one) => {
      await idp.patch(user, { ...DEACTIVATE, value: true });
      const { body } = await idp.patch(user, one, DEACTIVATE);
      expect([body.active, faultsOf(body)]).toEqual([false, []]);
    };
    await fc.assert(fc.asyncProperty(operation, holds), {
      seed: 1,
      numRuns: Number(process.env.RUNS ?? 100),
    });
  });
});
