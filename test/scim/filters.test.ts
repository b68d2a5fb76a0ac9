import { beforeAll, expect, test } from 'vitest';
import { scim, scimClient } from '../support/scim-client.ts';
import { startWithIdp } from '../support/users.ts';

const CORE = 'urn:ietf:params:scim:schemas:core:2.0';
const ENTERPRISE = 'urn:ietf:params:scim:schemas:extension:enterprise:2.0:User';
const MIRA = 'userName eq "mira+ops@example.com"';

let idp;
let mira;
let cooks;

beforeAll(async () => {
  const broker = await startWithIdp(({ connector }) => ({ connectors: [connector({ scim })] }));
  idp = scimClient(broker.issuer);
  mira = await idp.createUser('mira+ops@example.com', {
    externalId: '007',
    name: { familyName: 'Ek' },
    emails: [
      { type: 'work', value: 'work@example.com', primary: 'True' },
      { type: 'home', value: 'home@example.com' },
    ],
    [ENTERPRISE]: { manager: 'boss', department: 'R and D' },
  });
  cooks = await idp.createGroup('C++ cooks', [mira]);
});

async function outcome(endpoint, query) {
  const { body } = await idp.send('GET', `${endpoint}?${query}`);
  return body.Resources?.map(({ id }) => id) ?? body.scimType;
}

const users = (filter) => outcome('/Users', `filter=${encodeURIComponent(filter)}`);
const groups = (filter) => outcome('/Groups', `filter=${encodeURIComponent(filter)}`);

test.each([
  [`${CORE.toUpperCase()}:USER:USERNAME Eq "MIRA+ops@example.com"`, 'MIRA', 'other'],
  ['userName eq "\\u006dira+ops@example.com"', '6d', '6e'],
  ['externalId eq 007', '007', '7'],
  ['userName eq mira+ops@example.com', 'ops', 'dev'],
  [` ( ${MIRA} )  AND (active eq True)`, 'True', 'false'],
  [`${MIRA} and userName eq "MIRA+ops@example.com"`, 'MIRA', 'other'],
  [`${MIRA} and manager eq "boss"`, 'boss', 'other'],
  [`${MIRA} and ${ENTERPRISE}:manager eq "boss"`, 'boss', 'other'],
  [`${MIRA} and ${ENTERPRISE}:manager.value eq "boss"`, 'boss', 'other'],
  [`${MIRA} and ${ENTERPRISE}:department eq "R and D"`, 'R and', 'R or'],
  [`${MIRA} and name.familyName eq "ek"`, '"ek"', '"alm"'],
  [`${MIRA} and groups.display eq "C++ cooks"`, 'cooks', 'waiters'],
  ['emails[primary eq true].value eq "work@example.com"', 'work', 'home'],
  ['emails[primary eq false and value eq "home@example.com"]', 'home', 'work'],
  ['emails.type eq "home" and emails.value eq "work@example.com"', 'home', 'other'],
])('%s matches, and not with %s as %s', async (filter, right, wrong) => {
  expect(await users(filter)).toEqual([mira.id]);
  expect(await users(filter.replace(right, wrong))).toEqual([]);
});

test.each([
  '',
  'userName co "a"',
  'userName pr',
  'userName eq',
  'userName eq null',
  'userName eq "a',
  'userName eq "a" "b"',
  'userName eq two words',
  "userName eq 'mira+ops@example.com'",
  'userName eq “mira+ops@example.com”',
  'userName eq "CORP\\mira"',
  'userName eq "CORP\\tom"',
  'userName.value eq "a"',
  'userName[value eq "a"]',
  'userName eq "a" or userName eq "b"',
  'not (userName eq "a")',
  `(${MIRA}`,
  'title eq "a"',
  'active eq true',
  'emails[type eq "work"]',
  'emails[kind eq "work"].value eq "work@example.com"',
  `${CORE}:Group:externalId eq "007"`,
  ...[
    'badge eq "a"',
    'name eq "Ek"',
    'name.last eq "Ek"',
    'password eq "a"',
    'active eq 1',
    'meta.created eq "a"',
  ].map((more) => `${MIRA} and ${more}`),
  `userName eq "${'a'.repeat(3000)}"`,
])('the filter %# is refused', async (filter) => {
  expect(await users(filter)).toBe('invalidFilter');
});

test('a group is found by its member, in each form', async () => {
  const forms = (id) => [
    `members eq "${id}"`,
    `members.value eq ${id}`,
    `members[type eq "User" and value eq "${id}"]`,
  ];
  for (const start of ['', `id eq "${cooks.id}" and `, `${CORE}:Group:displayName eq "c++ COOKS" and `]) {
    for (const form of forms(mira.id.toUpperCase()))
      expect(await groups(start + form), form).toEqual([cooks.id]);
    for (const form of forms('other')) expect(await groups(start + form), form).toEqual([]);
  }
  for (const more of ['members.display eq "a"', 'userName eq "a"']) {
    expect(await groups(`id eq "${cooks.id}" and ${more}`)).toBe('invalidFilter');
  }
});

test('a + is a space, unless its sender left it unescaped', async () => {
  for (const filter of ['userName+eq+"mira%2Bops@example.com"', 'userName+eq+"mira+ops@example.com"']) {
    expect(await outcome('/Users', `filter=${filter}`)).toEqual([mira.id]);
  }
  for (const filter of ['displayName+eq+"C%2B%2B+cooks"', 'displayName%20eq%20"C++%20cooks"']) {
    expect(await outcome('/Groups', `filter=${filter}`)).toEqual([cooks.id]);
  }
  await idp.createGroup('A+B');
  expect(await outcome('/Groups', 'filter=displayName+eq+"A+B"')).toEqual([]);
});

test('a filter is refused when there are two, in Latin-1, and where none applies', async () => {
  expect(await outcome('/Users', 'filter=id+eq+"a"&Filter=externalId+eq+"007"')).toBe('invalidFilter');
  expect(await outcome('/Users', 'filter=userName+eq+"In%E8s"')).toBe('invalidFilter');
  expect((await idp.send('GET', '/Schemas?filter=id+eq+"a"')).status).toBe(403);
});

test.each([
  [(id) => `${CORE}:Group:Members[Value eq "${id.toUpperCase()}"]`, 204],
  [(id) => `members[value eq ${id}]`, 204],
  [(id) => `member[value eq "${id}"]`, 400],
  [(id) => `members[id eq "${id}"]`, 400],
  [(id) => `members[value eq '${id}']`, 400],
  [(id) => `members[value eq "${id}"].id`, 400],
  [() => 'members.id', 400],
  [(id) => `members[value eq "other" and value eq "${id}"]`, 400],
])('the removal %# takes the member out, or is refused', async (pathOf, status) => {
  const user = await idp.createUser(String(pathOf));
  const group = await idp.createGroup(String(pathOf), [user]);
  expect((await idp.patch(group, { op: 'remove', path: pathOf(user.id) })).status).toBe(status);
  expect((await idp.get(group.path)).members).toHaveLength(status === 204 ? 0 : 1);
});
