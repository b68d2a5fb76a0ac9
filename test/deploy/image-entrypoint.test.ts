import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { narthex } from '../support/cli.ts';

const HOME = '/var/lib/narthex';
const DEX_CONFIG = '/etc/dex/config.docker.yaml';
const AS_NARTHEX = `${HOME}: serve /etc/narthex/narthex.yaml --watch --telemetry-addr 0.0.0.0:5558`;
const AS_DEX = `/: dex serve ${DEX_CONFIG}`;

const root = realpathSync(scratchFolder());
const shipped = (name) => readFileSync(`deploy/image/${name}`, 'utf8');

function put(path, content) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), content, { mode: 0o755 });
}

for (const name of ['dex', 'docker-entrypoint']) {
  put(`/bin/${name}`, shipped(name).replace(/\/(?:etc|opt|var)\//g, `${root}$&`));
}
put('/bin/narthex', '#!/bin/bash\nIFS="|"; echo "$PWD: $*"; printenv wiki-secret.1\n');
put('/opt/narthex/config.docker.yaml', shipped('config.docker.yaml'));
mkdirSync(join(root, HOME), { recursive: true });

/** Runs the image's scripts under a scratch root. Gives the folder and the arguments that reach Narthex. */
function start(args, { env = {}, files = {}, cwd = HOME, separator = ' ' } = {}) {
  rmSync(join(root, 'etc'), { recursive: true, force: true });
  for (const [path, content] of Object.entries({ [DEX_CONFIG]: shipped('config.docker.yaml'), ...files })) {
    if (content !== undefined) put(path, content);
  }
  const { stdout, stderr } = spawnSync('docker-entrypoint', args, {
    cwd: join(root, cwd),
    env: { PATH: `${root}/bin:/usr/bin:/bin`, ...env },
    encoding: 'utf8',
  });
  return (stdout + stderr).trim().replaceAll(root, '').replaceAll('|', separator);
}

test('every command of the CLI wins over a program of its name', async () => {
  const { stdout } = await narthex(['--help']);
  const commands = stdout.split('Commands:')[1].match(/(?<=^ {2})[a-z-]+/gm);
  expect(commands).toEqual(expect.arrayContaining(['serve', 'test', 'diff', 'users', 'help']));
  for (const name of commands) {
    put(`/bin/${name}`, '#!/bin/sh\necho a program');
    expect(start([name, 'file'])).toBe(`${HOME}: ${name} file`);
  }
});

test.each([
  [['--help'], `${HOME}: --help`],
  [['narthex', 'serve', 'f'], `${HOME}: serve f`],
  [['dex', 'serve', 'f'], '/: dex serve f'],
  [[`${root}/bin/dex`, 'serve', 'f'], '/: dex serve f'],
  [['sh', '-c', 'pwd && dex serve f'], '/\n/: dex serve f'],
  [['sevre', 'f'], '/: sevre f'],
])('the arguments %j', (args, expected) => {
  expect(start(args)).toBe(expected);
});

test("a variable that is named after a Secret's key gets through", () => {
  expect(start(['dex', 'serve'], { env: { 'wiki-secret.1': 'kept' } })).toBe('/: dex serve\nkept');
});

test('a chosen folder is kept, and so is each argument', () => {
  expect(start(['dex', 'serve', 'a *', ''], { cwd: '/opt', separator: '|' })).toBe('/opt: dex|serve|a *|');
});

test.each([
  ['nothing', {}, AS_NARTHEX],
  ["a file over Dex's", { files: { [DEX_CONFIG]: 'issuer: x' } }, AS_DEX],
  ['a variable of the template', { env: { DEX_OAUTH2_SKIP_APPROVAL_SCREEN: 'true' } }, AS_DEX],
  ['a variable that only tunes', { env: { DEX_LOG_LEVEL: 'info' } }, AS_NARTHEX],
  ['an empty variable', { env: { DEX_ISSUER: '' } }, AS_NARTHEX],
  ["a Kubernetes service's variables", { env: { DEX_PORT: 'tcp://x', DEX_SERVICE_HOST: 'x' } }, AS_NARTHEX],
  ["a mount that hides Dex's file", { files: { [DEX_CONFIG]: undefined } }, AS_NARTHEX],
  ['both files', { files: { [DEX_CONFIG]: 'a', '/etc/narthex/narthex.yaml': 'b' } }, AS_NARTHEX],
  ['a misnamed file', { files: { '/etc/narthex/typo.yaml': '' }, env: { DEX_ISSUER: 'x' } }, AS_NARTHEX],
])('the default command, given %s', (_, options, expected) => {
  expect(start([], options)).toBe(expected);
});
