import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { dexClient } from '../grpc/support.ts';
import { client, REDIRECT_URI, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { MIRA, startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';
import { onDisk, run } from '../support/users.ts';

let broker;

beforeAll(async () => {
  const [idp, port] = [await startOidcIdp(), await freePort()];
  let config;
  broker = await startBroker(
    ({ callback, folder }) => {
      ({ config } = idp.connector(callback));
      return {
        storage: onDisk(folder),
        grpc: { addr: `127.0.0.1:${port}` },
        connectors: [idp.connector(callback)],
        staticClients: [client({ labels: { env: 'prod' } })],
        accessRules: [{ name: 'staff', groups: ['Everyone'], allow: { appLabels: { '*': '*' } } }],
      };
    },
    { env: { DEX_API_CONNECTORS_CRUD: 'true' } },
  );
  const api = dexClient(port);
  const made = await api.CreateClient({ client: { id: 'made', redirectUris: [REDIRECT_URI] } });
  for (const id of ['partner', 'unused']) {
    const connector = { id, type: 'oidc', name: id, config: Buffer.from(JSON.stringify(config)) };
    await api.CreateConnector({ connector });
  }
  idp.user = MIRA;
  await new TestApp(broker.issuer, 'made', made.client.secret).signIn({ connector_id: 'partner' });
});

function saved(name, data) {
  const file = join(broker.folder, name);
  writeFileSync(file, stringify(data));
  return file;
}

const edited = (keys) => saved('edited.yaml', { ...parse(readFileSync(broker.file, 'utf8')), ...keys });

test('diff shows who would lose a client that was made over gRPC', async () => {
  const accessRules = [{ name: 'staff', allow: { appLabels: { env: 'prod' } } }];
  expect(await run('diff', broker.file, edited({ accessRules }), '--json')).toMatchObject({
    code: 1,
    json: { changes: [{ connector: 'partner', app: 'made', access: 'lost', cause: 'no_allow_rule' }] },
  });
});

test('diff lets an entry of the new file take the place of the stored one', async () => {
  const roleAssignments = [{ groupName: 'any', roleName: 'viewer' }];
  const staticClients = [client(), client({ id: 'made', roleAssignments })];
  const { json } = await run('diff', broker.file, edited({ staticClients }), '--json');
  expect(json.changes).toMatchObject([{ app: 'made', access: 'kept', rolesGained: ['viewer'] }]);
});

test.each([
  [['--user', MIRA.email], 0],
  [['--connector', 'partner', '--group', 'Everyone'], 0],
  [['--connector', 'partner', '--group', 'Guests'], 1],
])('explain %j', async (flags, code) => {
  expect(await run('explain', broker.file, '--app', 'made', '--json', ...flags)).toMatchObject({
    code,
    json: { app: 'made', connector: 'partner', rules: [{ line: expect.any(Number) }] },
  });
});

test('test reads the store only for a case about an id that the file lacks', async () => {
  const ofFile = { name: 'file', user: { groups: ['Everyone'] }, expect: { allowed: true } };
  const both = saved('both.yaml', { tests: [ofFile, { ...ofFile, app: 'made', connector: 'corp' }] });
  expect(await run('test', broker.file, both)).toMatchObject({ code: 0, stderr: '' });

  const inCi = edited({ storage: onDisk(join(broker.folder, 'absent')) });
  expect(await run('test', inCi, saved('one.yaml', { tests: [ofFile] }))).toMatchObject({
    code: 0,
    stderr: '',
  });
  expect(await run('test', inCi, both, '--json')).toMatchObject({
    json: { passed: 1, failed: 1 },
    stderr: expect.stringContaining('what was made over gRPC is left out'),
  });
});

test('users knows a connector that was made over gRPC before anyone signs in there', async () => {
  expect(await run('users', 'list', broker.file, '--connector', 'unused')).toMatchObject({ code: 0 });
  await run('users', 'add', broker.file, '--connector', 'unused', '--email', 'ada@example.com');
  const { json } = await run('users', 'show', broker.file, 'ada@example.com', '--json');
  expect(json).toMatchObject({ connector: 'unused', status: 'provisioned' });
});
