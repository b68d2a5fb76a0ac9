import { once } from 'node:events';
import { request } from 'node:http';
import { beforeAll, expect, test } from 'vitest';
import { serve } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { scim, scimClient } from '../support/scim-client.ts';

const MIB = 2 ** 20;

let issuer;
let idp;

beforeAll(async () => {
  const upstream = await startOidcIdp();
  const config = await writeConfig(({ callback }) => ({
    connectors: [upstream.connector(callback, { scim })],
  }));
  await serve(config.file, { nodeFlags: ['--max-old-space-size=256'] });
  issuer = config.issuer;
  idp = scimClient(issuer);
});

const filled = (unit) => Buffer.alloc(16 * MIB, unit).fill('[', 0, 1);

/** A POST of unknown length, which stays open. */
function startPost(token, start) {
  const headers = { authorization: `Bearer ${token}` };
  const sending = request(`${issuer}/scim/corp/v2/Groups`, { method: 'POST', headers, agent: false });
  sending.on('error', () => undefined).write(start);
  const status = new Promise((resolve) =>
    sending.once('response', (reply) => resolve(reply.resume().statusCode)),
  );
  return { sending, status };
}

test.each([
  ['[', 'nested more than 10 deep'],
  ['{"a":', 'nested more than 10 deep'],
  ['{},', 'more than 500000 values'],
  ['0,', 'more than 500000 values'],
])('16 MiB of %s is refused within a heap of 256 MB', async (unit, cause) => {
  const { status, body } = await idp.send('POST', '/Groups', filled(unit).fill(' ', 1, unit.length));
  expect([status, body.detail]).toEqual([400, expect.stringContaining(cause)]);
});

test('brackets, commas and escaped quotes in text do not count', async () => {
  const displayName = `\\"${'[{,'.repeat(20)}\\`;
  const group = await idp.createGroup(displayName, [], { description: '[,'.repeat(MIB) });
  expect(group.displayName).toBe(displayName);
});

test('large bodies take turns, and hold up no deactivation', async () => {
  const user = await idp.createUser('leaver');
  const slow = startPost(scim.token, `{"displayName":"Slow"${' '.repeat(MIB)}`);
  await once(slow.sending, 'drain');
  const members = JSON.stringify(Array.from({ length: 200 }, (_, at) => `id${at}`));
  const padding = `[${'{},'.repeat(240_000)}0]`;
  const others = Array.from({ length: 20 }, (_, at) =>
    idp.send('POST', '/Groups', `{"displayName":"Large ${at}","members":${members},"x":${padding}}`),
  );
  expect((await idp.patch(user, { op: 'replace', path: 'active', value: false })).body.active).toBe(false);
  slow.sending.end('}');
  expect(await slow.status).toBe(201);
  expect((await Promise.all(others)).map(({ status }) => status)).toEqual(Array(20).fill(201));
});

test('a sender that leaves, or passes 16 MiB, gives up its turn', async () => {
  const leaving = startPost(scim.token, ' '.repeat(MIB));
  await once(leaving.sending, 'drain');
  leaving.sending.destroy();
  const endless = startPost(scim.token, Buffer.alloc(16 * MIB + 1, ' '));
  expect(await endless.status).toBe(413);
  endless.sending.destroy();
  expect((await idp.send('POST', '/Groups', `{"displayName":"Next"}${' '.repeat(MIB)}`)).status).toBe(201);
});

test('a wrong token is refused before the body has arrived', async () => {
  const { sending, status } = startPost('wrong', '[');
  expect(await status).toBe(401);
  sending.destroy();
});
