import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { MIRA, NOAH } from '../support/oidc-idp.ts';
import { run } from '../support/users.ts';
import { startSite } from './site.ts';

let site;

beforeAll(async () => {
  site = await startSite();
  await site.signIn(MIRA);
  await site.signIn(
    { ...NOAH, groups: ['Everyone', 'Contractors'], FLEET_ROLE: 'observer' },
    { app: 'fleet' },
  );
  await site.signIn({ ...MIRA, sub: 'left-3' });
  await run('users', 'disable', site.file, 'left-3');
});

function edited(change) {
  const config = parse(stringify(parse(readFileSync(site.file, 'utf8')), { aliasDuplicateObjects: false }));
  change(config);
  const file = join(site.folder, 'edited.yaml');
  writeFileSync(file, stringify(config));
  return file;
}

const diff = (change, ...flags) => run('diff', site.file, edited(change), ...flags);

test.each([
  [
    'a renamed role',
    (config) => (config.staticClients[0].roleAssignments[0].roleName = 'owner'),
    [{ userId: 'mira-1', app: 'app', access: 'kept', rolesGained: ['owner'], rolesLost: ['admin'] }],
  ],
  [
    'a new role id',
    (config) => config.staticClients[0].roleAssignments.push({ groupName: 'any', roleId: '7' }),
    [{ userId: 'mira-1', rolesGained: ['id:7'] }],
  ],
  [
    'a deny that goes',
    (config) => config.accessRules.splice(1, 1),
    [{ userId: 'noah-2', app: 'app', access: 'gained', rolesGained: ['viewer'] }],
  ],
  [
    'a label that brings a SAML app under a deny',
    (config) => (config.samlApps[0].labels = { env: 'prod' }),
    [{ userId: 'noah-2', app: 'wiki', access: 'lost', cause: 'access_denied', rolesLost: ['viewer'] }],
  ],
  [
    'a role attribute that is no longer allowed',
    (config) => (config.staticClients[1].roleAttributes.allowed = ['admin']),
    [{ userId: 'noah-2', app: 'fleet', access: 'lost', cause: 'bad_role_attribute' }],
  ],
  [
    'an app that goes',
    (config) => config.staticClients.splice(1, 1),
    [{ userId: 'noah-2', app: 'fleet', cause: 'app_removed' }],
  ],
  [
    'requireMFA that goes',
    (config) => config.accessRules.pop(),
    ['mira-1', 'noah-2'].map((userId) => ({ userId, app: 'vault', secondFactor: 'no_longer_required' })),
  ],
])('%s', async (_, change, changes) => {
  expect(await diff(change, '--json')).toMatchObject({ code: 1, json: { usersCompared: 3, changes } });
});

test('a changed connector id shuts its users out of everything', async () => {
  const { json } = await diff((config) => (config.connectors[0].id = 'corp2'), '--json');
  expect(json.changes.map(({ cause }) => cause)).toEqual(Array(6).fill('connector_removed'));
});

test('a change that touches nobody exits with 0', async () => {
  const change = (config) =>
    config.staticClients[0].roleAssignments.push({ groupName: 'New', roleName: 'new' });
  expect(await diff(change)).toMatchObject({ code: 0, stdout: '0 of 3 stored users would be affected.\n' });
});

test("it warns that a change to a connector's own keys is beyond it", async () => {
  expect((await diff(() => {})).stderr).toBe('');
  const { stderr } = await diff((config) => (config.connectors[0].config.allowedGroups = ['Admins']));
  expect(stderr).toMatch(/^warning: the config of connector "corp" differs; .*\n$/);
});

test('the table names each user, and the server then does what it said', async () => {
  const change = (config) => config.staticClients[0].roleAssignments.shift();
  expect((await diff(change)).stdout).toBe(`CONNECTOR  USER    EMAIL             APP  CHANGE
corp       mira-1  mira@example.com  app  loses admin

1 of 3 stored users would be affected.
`);
  const text = readFileSync(edited(change), 'utf8');
  const before = readFileSync(site.file, 'utf8');
  writeFileSync(site.file, text);
  await site.restart();
  expect((await site.signIn(MIRA)).claims.roles).toEqual(['viewer']);
  writeFileSync(site.file, before);
});

test('it says when an affected user has no stored groups', async () => {
  await site.signIn({ sub: 'plain-4', FLEET_ROLE: 'observer' }, { app: 'fleet' });
  const { stdout } = await diff((config) => config.staticClients.splice(1, 1));
  expect(stdout).toContain('1 of them had no groups at their last login');
});

test('a store in memory, a broken config and a missing argument are each named', async () => {
  const inMemory = edited((config) => (config.storage = { type: 'memory' }));
  expect(await run('diff', inMemory, site.file)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/in the memory of the server[^]*narthex test/),
  });
  expect(await diff((config) => (config.accessRules[0].grops = ['a']))).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/edited.yaml:\d+:\d+: .*did you mean "groups"/),
  });
  expect((await run('diff', site.file)).code).toBe(2);
});
