import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { scim, scimClient } from '../support/scim-client.ts';
import { newcomer, onDisk, run, startWithIdp } from '../support/users.ts';

const [byId, byEmail, deleted, removed] = [newcomer(), newcomer(), newcomer(), newcomer({ groups: ['Ops'] })];
let broker;

beforeAll(async () => {
  const roleAssignments = [
    { groupName: 'any', roleName: 'viewer' },
    { groupName: 'Ops', roleName: 'operator' },
  ];
  broker = await startWithIdp(({ connector, folder }) => ({
    storage: onDisk(folder),
    connectors: [connector({ scim }), connector({ id: 'other', scim })],
    staticClients: [client({ roleAssignments })],
  }));
  for (const user of [byId, byEmail, deleted, removed]) await broker.signIn(user);
  await broker.signIn(byId, { via: 'other' });
  const idp = scimClient(broker.issuer);
  const pushed = [];
  for (const name of [byId.sub, byEmail.email.toUpperCase(), deleted.sub, removed.sub])
    pushed.push(await idp.createUser(name));
  const group = await idp.createGroup('Ops', pushed);
  await idp.patch(group, { op: 'remove', path: `members[value eq "${pushed[3].id}"]` });
  await idp.send('DELETE', pushed[2].path);
});

test('users list shows each person once, with what SCIM said at their own connector', async () => {
  const { json } = await run('users', 'list', broker.file, '--json');
  expect(json.users.map(({ connector, status, scimUserName }) => [connector, status, scimUserName])).toEqual([
    ['corp', 'active', byId.sub],
    ['corp', 'active', byEmail.email.toUpperCase()],
    ['corp', 'deleted', deleted.sub],
    ['corp', 'active', removed.sub],
    ['other', 'active', undefined],
  ]);
});

test('diff counts the groups that SCIM gave and took', async () => {
  const proposed = join(broker.folder, 'proposed.yaml');
  writeFileSync(proposed, readFileSync(broker.file, 'utf8').replace('operator', 'admin'));
  expect((await run('diff', broker.file, proposed, '--json')).json.changes).toMatchObject(
    [byId, byEmail].map(({ sub }) => ({ connector: 'corp', userId: sub, rolesGained: ['admin'] })),
  );
});
