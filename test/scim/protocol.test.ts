import { beforeAll, describe, expect, test } from 'vitest';
import { scim, scimClient } from '../support/scim-client.ts';
import { newcomer, onDisk, startWithIdp } from '../support/users.ts';

const USER = 'urn:ietf:params:scim:schemas:core:2.0:User';
const ENTERPRISE = 'urn:ietf:params:scim:schemas:extension:enterprise:2.0:User';
const OTHER_TOKEN = 'the-token-of-another-connector';

let broker;
let idp;

beforeAll(async () => {
  broker = await startWithIdp(({ connector, folder }) => ({
    storage: onDisk(folder),
    connectors: [connector({ scim }), connector({ id: 'other', scim: { token: OTHER_TOKEN } })],
  }));
  idp = scimClient(broker.issuer);
});

const someone = (more) => idp.createUser(newcomer().email, more);
const found = async (path, filter) => (await idp.get(path, { filter })).Resources.map(({ id }) => id);
const membersOf = async (group) => new Set((await idp.get(group.path)).members.map(({ value }) => value));
const ids = (...users) => new Set(users.map(({ id }) => id));

describe('as Okta speaks it', () => {
  test('looks a user up, creates, replaces and deactivates them', async () => {
    const query = { filter: 'userName eq "ines@example.com"', startIndex: 1, count: 100 };
    expect(await idp.get('/Users', query)).toEqual({
      schemas: ['urn:ietf:params:scim:api:messages:2.0:ListResponse'],
      totalResults: 0,
      startIndex: 1,
      itemsPerPage: 0,
      Resources: [],
    });
    const sent = {
      schemas: [USER],
      userName: 'Ines@example.com',
      externalId: '00u1ines',
      name: { givenName: 'Inès', familyName: 'Roux' },
      emails: [{ primary: true, value: 'ines@example.com', type: 'work' }],
      locale: 'fr-FR',
      groups: [],
      active: true,
    };
    const { status, headers, body } = await idp.send('POST', '/Users', { ...sent, password: 'placeholder' });
    const path = `/Users/${body.id}`;
    expect(status).toBe(201);
    expect(body).toEqual({ ...sent, id: body.id, meta: expect.objectContaining({ resourceType: 'User' }) });
    expect(headers.get('content-type')).toContain('application/scim+json');
    expect(headers.get('location')).toBe(`${broker.issuer}/scim/corp/v2${path}`);
    expect((await idp.get('/Users', query)).Resources).toEqual([body]);

    const replaced = await idp.send('PUT', path, {
      ...body,
      name: { givenName: 'Agnès' },
      locale: undefined,
    });
    expect(replaced.body.name).toEqual({ givenName: 'Agnès' });
    expect(replaced.body).not.toHaveProperty('locale');
    await idp.patch({ path }, { op: 'replace', value: { password: 'another' } });
    expect((await idp.patch({ path }, { op: 'replace', value: { active: false } })).body.active).toBe(false);
    expect(JSON.stringify([await idp.get(path), broker.logs])).not.toMatch(/placeholder|another/);
  });

  test('pushes a group, renames it, changes its members and deletes it', async () => {
    const [a, b, c] = [await someone(), await someone(), await someone()];
    const group = await idp.createGroup('Pushed', [a]);
    await idp.patch(group, { op: 'replace', value: { id: group.id, displayName: 'Renamed' } });
    const { status } = await idp.patch(
      group,
      { op: 'remove', path: `members[value eq "${a.id}"]` },
      { op: 'add', path: 'members', value: [{ value: b.id, display: b.userName }] },
    );
    expect([status, await membersOf(group)]).toEqual([204, ids(b)]);
    expect((await idp.get(b.path)).groups).toEqual([{ value: group.id, display: 'Renamed' }]);

    await idp.patch(group, { op: 'replace', path: 'members', value: [{ value: a.id }, { value: c.id }] });
    expect(await membersOf(group)).toEqual(ids(a, c));
    const put = await idp.send('PUT', group.path, { displayName: 'Renamed', members: [{ value: c.id }] });
    expect(put.body.members).toEqual([{ value: c.id, display: c.userName }]);

    expect((await idp.send('DELETE', group.path)).status).toBe(204);
    expect((await idp.send('GET', group.path)).status).toBe(404);
    expect((await idp.get(c.path)).groups).toEqual([]);
  });

  test("pages in a steady order, through one connector's users only", async () => {
    const other = scimClient(broker.issuer, 'other', OTHER_TOKEN);
    for (let index = 0; index < 5; index++) await other.createUser(`page${index}`);
    const pages = await Promise.all(
      [1, 3, 5, 7].map((startIndex) => other.get('/Users', { startIndex, count: 2 })),
    );
    expect(pages.map((page) => [page.totalResults, page.itemsPerPage])).toEqual([
      [5, 2],
      [5, 2],
      [5, 1],
      [5, 0],
    ]);
    expect(pages.flatMap((page) => page.Resources)).toEqual((await other.get('/Users')).Resources);
    expect(await other.get('/Users', { startIndex: -4, count: 0 })).toMatchObject({
      startIndex: 1,
      totalResults: 5,
      Resources: [],
    });
    expect((await other.send('GET', (await someone()).path)).status).toBe(404);
  });
});

describe('as Entra speaks it', () => {
  test.each([
    [{ op: 'Replace', path: 'active', value: 'False' }],
    [{ op: 'replace', path: 'active', value: false }],
    [{ op: 'Add', path: 'Active', value: 'false' }],
    [{ op: 'Replace', path: `${USER}:active`, value: false }],
    [{ op: 'replace', value: { [USER]: { active: false } } }],
  ])('%j deactivates, and "True" undoes it', async (operation) => {
    const user = await someone();
    expect((await idp.patch(user, operation)).body.active).toBe(false);
    expect((await idp.patch(user, { op: 'Replace', path: 'active', value: 'True' })).body.active).toBe(true);
  });

  test('changes parts of attributes, and creates the list item that a filter names', async () => {
    const user = await someone({ name: { givenName: 'Jon', familyName: 'Ek' }, title: 'Cook', roles: [] });
    await idp.patch(user, { op: 'Add', path: 'emails[type eq "work"].value', value: 'first@example.com' });
    const { body } = await idp.patch(
      user,
      { op: 'Replace', path: 'emails[type eq "work"].value', value: 'second@example.com' },
      { op: 'Replace', path: 'phoneNumbers[type eq "mobile"].value', value: '555' },
      { op: 'Replace', path: 'name.familyName', value: 'Alm' },
      { op: 'Add', path: `${ENTERPRISE}:manager`, value: 'boss-id' },
      {
        op: 'replace',
        value: { 'name.givenName': 'Jan', externalId: 'jan', [`${ENTERPRISE}:employeeNumber`]: '7' },
      },
      { op: 'Remove', path: 'title' },
    );
    expect(body).toMatchObject({
      schemas: [USER, ENTERPRISE],
      externalId: 'jan',
      name: { givenName: 'Jan', familyName: 'Alm' },
      emails: [{ type: 'work', value: 'second@example.com' }],
      phoneNumbers: [{ type: 'mobile', value: '555' }],
      [ENTERPRISE]: { manager: { value: 'boss-id' }, employeeNumber: '7' },
    });
    expect(body).not.toHaveProperty('title');
    expect(await found('/Users', `id eq "${user.id}" and manager eq "boss-id"`)).toEqual([user.id]);
    expect(await found('/Users', 'emails eq "first@example.com"')).toEqual([]);
    expect((await idp.patch(user, { op: 'Remove', path: 'emails[type eq "work"]' })).body.emails).toEqual([]);
  });

  test('finds a user by each matching attribute, whatever the text holds', async () => {
    const userName = 'CORP\\o"brien (é) and [co]';
    const { id } = await idp.createUser(userName, {
      externalId: 'Ext-1',
      emails: [{ type: 'work', value: 'ob@example.com' }],
    });
    for (const filter of [
      `userName eq ${JSON.stringify(userName)}`,
      `USERNAME EQ ${JSON.stringify(userName.toUpperCase())}`,
      `${USER}:externalId eq "Ext-1" and active eq true`,
      'emails[type eq "work"].value eq "OB@example.com"',
      'emails[type eq "work" and value eq "ob@example.com"]',
      'emails.value eq "ob@example.com"',
    ]) {
      expect(await found('/Users', filter), filter).toEqual([id]);
    }
    expect(await found('/Users', 'externalId eq "ext-1"')).toEqual([]);
    expect(await found('/Users', 'emails[type eq "home"].value eq "ob@example.com"')).toEqual([]);
  });

  test('adds and removes the members that the value lists, and asks about one', async () => {
    const [a, b] = [await someone(), await someone()];
    const group = await idp.createGroup('Entra group', [], { externalId: 'object-id', members: undefined });
    const value = [a.id, b.id, 'a-nested-group'].map((id) => ({ $ref: null, value: id }));
    expect((await idp.patch(group, { op: 'Add', path: 'members', value })).status).toBe(204);
    await idp.patch(group, { op: 'Remove', path: 'members', value: value.slice(0, 1) });
    await idp.patch(group, { op: 'Replace', path: 'displayName', value: 'Entra team' });
    expect(await membersOf(group)).toEqual(ids(b));
    expect(await found('/Groups', `id eq "${group.id}" and members[value eq "${b.id}"]`)).toEqual([group.id]);
    expect(await found('/Groups', `id eq "${group.id}" and members eq "${a.id}"`)).toEqual([]);

    const list = await idp.get('/Groups', {
      excludedAttributes: 'members',
      filter: 'displayName eq "Entra team"',
    });
    expect(Object.keys(list.Resources[0])).toEqual(['schemas', 'id', 'externalId', 'meta', 'displayName']);
    expect(Object.keys(await idp.get(group.path, { attributes: 'id' }))).toEqual(['schemas', 'id']);
    await idp.patch(group, { op: 'remove', path: 'members' });
    expect(await membersOf(group)).toEqual(ids());
  });

  test('deletes a user, whose name is then free', async () => {
    const user = await someone();
    const group = await idp.createGroup('Left', [user]);
    expect((await idp.send('DELETE', user.path)).status).toBe(204);
    for (const method of ['GET', 'DELETE'])
      expect((await idp.send(method, user.path)).body.status).toBe('404');
    expect(await membersOf(group)).toEqual(ids());
    expect((await idp.createUser(user.userName)).id).not.toBe(user.id);
  });

  test('reads what the server supports', async () => {
    expect(await idp.get('/ServiceProviderConfig')).toMatchObject({
      patch: { supported: true },
      bulk: { supported: false },
    });
    expect((await idp.get('/ResourceTypes')).Resources.map(({ endpoint }) => endpoint)).toEqual([
      '/Users',
      '/Groups',
    ]);
    expect((await idp.get('/schemas')).totalResults).toBe(3);
    expect((await idp.get(`/Schemas/${ENTERPRISE}`)).name).toBe('EnterpriseUser');
  });
});
