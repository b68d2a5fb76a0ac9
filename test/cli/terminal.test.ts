import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { sqlite } from '../store/support.ts';
import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { narthex, serve } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';

const MARKS = '\u009b31m\u007f\u0085\u202e\u2066\u200f\u061c\u2028\u{e0041}';
const HOSTILE = `x\u001b[2J${MARKS}\r\nforged`;
const SHOWN = String.raw`\u009b31m\u007f\u0085\u202e\u2066\u200f\u061c\u2028\udb40\udc41`;

function expectOnlyText(output) {
  expect(output).toContain(SHOWN);
  expect(output).not.toMatch(/(?!\n)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]|^forged/mu);
}

const USER = {
  sub: HOSTILE,
  email: 'eve@example.com',
  email_verified: true,
  name: HOSTILE,
  groups: [HOSTILE],
};

let idp, site, files;
beforeAll(async () => {
  idp = await startOidcIdp();
  const storage = sqlite();
  site = await startBroker(({ callback }) => ({ storage, connectors: [idp.connector(callback)] }));
  for (const sub of [HOSTILE, 'twin']) {
    idp.user = { ...USER, sub };
    await site.app.signIn({ scope: 'openid email profile groups' });
  }
  idp.user = USER;
  files = { CONFIG: site.file, CASES: join(site.folder, `${HOSTILE}.yaml`) };
  writeFileSync(files.CASES, stringify({ [HOSTILE]: 1 }));
});

test.each([
  ['an id in the store', ['users', 'show', 'CONFIG', 'eve@example.com']],
  ['a user who is not there', ['trace', 'CONFIG', '--user', `${HOSTILE}!`]],
  ['a stored user', ['explain', 'CONFIG', '--user', HOSTILE]],
  ['the name of a missing file', ['serve', HOSTILE]],
  ['the name and keys of a bad file', ['test', 'CONFIG', 'CASES']],
  ['an unknown option', ['doctor', `--${HOSTILE}`]],
  ['an unknown command', [HOSTILE]],
])('%s stays text', async (_, args) => {
  const { stdout, stderr } = await narthex(args.map((arg) => files[arg] ?? arg));
  expectOnlyText(stdout + stderr);
});

test('JSON and YAML stay text, and keep their meaning', async () => {
  const { file } = await writeConfig(() => ({
    enablePasswordDB: true,
    staticClients: [client({ name: MARKS }), client({ id: 'other', name: `two\nlines ${MARKS} `.repeat(3) })],
  }));
  const [json, yaml] = await Promise.all([
    narthex(['users', 'show', site.file, HOSTILE, '--json']),
    narthex(['check', file, '--print']),
  ]);
  for (const { stdout } of [json, yaml]) expectOnlyText(stdout);
  expect(JSON.parse(json.stdout).userId).toBe(HOSTILE);
  expect(parse(yaml.stdout).staticClients.map(({ name }) => name)).toEqual([
    MARKS,
    `two\nlines ${MARKS} `.repeat(3),
  ]);
});

test("Commander's suggestion keeps its own line", async () => {
  expect((await narthex(['check', 'a', '--prnt'])).stderr).toContain("'--prnt'\n(Did you mean --print?)\n");
});

test.each(['text', 'json'])('the %s log stays text', async (format) => {
  const config = await writeConfig(({ callback }) => ({
    logger: { format },
    connectors: [idp.connector(callback)],
  }));
  const { child, stop } = await serve(config.file);
  const chunks = [];
  child.stderr.on('data', (chunk) => chunks.push(chunk));
  await new TestApp(config.issuer).signIn({ scope: 'openid groups' });
  await stop();
  expectOnlyText(Buffer.concat(chunks).toString());
});
