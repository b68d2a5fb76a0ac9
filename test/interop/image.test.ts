import { execFile } from 'node:child_process';
import { chmodSync, chownSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { client } from '../support/app.ts';
import { makeAuthority } from '../support/authority.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { buildImage } from './support/image.ts';
import { startPrivateNetwork } from './support/private-network.ts';
import { TOOLS } from './support/tools.ts';

const ISSUER = 'http://127.0.0.1:5556/dex';
const MIRA = { email: 'mira@example.com' };

let network, image;
beforeAll(async () => {
  network = await startPrivateNetwork();
  image = await buildImage(network.pid);
}, 600_000);

/** A folder that anyone may read, and only `owner` may write. */
function volume(files = {}, owner = 1001) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  chmodSync(folder, 0o755);
  chownSync(folder, owner, 0);
  return folder;
}

const config = async (keys = {}) =>
  stringify({
    issuer: ISSUER,
    storage: { type: 'memory' },
    web: { http: '0.0.0.0:5556' },
    oauth2: { skipApprovalScreen: true },
    staticClients: [client()],
    connectors: [await network.ask('connector', keys.issuer ?? ISSUER)],
    ...keys,
  });

const sqlite = (file) => ({ storage: { type: 'sqlite3', config: { file } } });
const signIn = (options) => network.ask('signIn', { issuer: ISSUER, ...options });
const shell = (script, options) => image.run(['-ec', script], { entrypoint: 'sh', ...options });

test('the scripts pass shellcheck', async () => {
  const scripts = ['dex', 'docker-entrypoint', 'healthcheck'].map((name) => `deploy/image/${name}`);
  expect((await promisify(execFile)(join(TOOLS, 'shellcheck'), scripts)).stdout).toBe('');
});

test("the image has Dex's user, folders and CAs, and the tests' root is read-only", async () => {
  const { text } = await shell(`
    id
    stat -c '%u:%g %n' /etc/dex /var/dex
    grep -m1 BEGIN /etc/ssl/certs/ca-certificates.crt
    touch /tmp/file /var/dex/file || true`);
  expect(text.split('\n').slice(0, 4)).toEqual([
    'uid=1001(dex) gid=1001(dex) groups=1001(dex)',
    '1001:1001 /etc/dex',
    '1001:1001 /var/dex',
    '-----BEGIN CERTIFICATE-----',
  ]);
  expect(text.match(/Read-only file system/g)).toHaveLength(2);
});

test("Dex's chart: its arguments, a template over /etc/dex, and probes over IPv4 and IPv6", async () => {
  const file = await config({ web: undefined, staticClients: [client({ secret: 'SECRET' })] });
  const folder = volume({ 'config.yaml': file.replace('SECRET', '{{ .Env.APP_SECRET }}') });
  const flags = ['--web-http-addr', '0.0.0.0:5556', '--telemetry-addr', '0.0.0.0:5558'];
  await image.start(['dex', 'serve', ...flags, '/etc/dex/config.yaml'], {
    mounts: { '/etc/dex': `${folder}:ro` },
    env: { APP_SECRET: 'from-a-variable' },
  });
  expect(await signIn({ secret: 'from-a-variable' })).toMatchObject(MIRA);
  const probes = await shell(`
    for host in 127.0.0.1 [::1]; do
      for path in 5558/healthz/live 5558/healthz/ready 5556/dex/healthz; do wget -O- "http://$host:$path"; done
    done`);
  expect(probes).toMatchObject({ code: 0 });
});

test("a Compose file: SQLite on /var/dex, and people's health checks", async () => {
  const [folder, data] = [volume({ 'config.yaml': await config(sqlite('/var/dex/dex.db')) }), volume()];
  await image.start(['dex', 'serve', '/etc/dex/config.yaml'], {
    mounts: { '/etc/dex': `${folder}:ro`, '/var/dex': data },
  });
  expect(await signIn()).toMatchObject(MIRA);
  expect(existsSync(join(data, 'dex.db'))).toBe(true);

  const checks = await shell(`
    for host in localhost 127.0.0.1; do
      nc -z $host 5556
      for flags in '--spider -q' -qO- '--no-verbose --tries=1 --spider' '-O /dev/null' '-q -T 30 -t 1 -O -'; do
        wget $flags http://$host:5556/dex/healthz
        wget $flags http://$host:5556/dex/.well-known/openid-configuration
        if wget $flags http://$host:5556/dex/nowhere; then exit 1; fi
      done
    done`);
  expect(checks).toMatchObject({ code: 0 });
  expect(await image.isHealthy()).toBe(true);
});

test('Argo CD: `dex` from the PATH, HTTPS, gRPC on loopback, and a restart', async () => {
  const authority = await makeAuthority();
  const { cert, key } = await authority.issue('dexserver');
  const issuer = 'https://localhost:5556/api/dex';
  const callback = 'https://localhost:5556/auth/callback';
  const cliCallback = 'http://localhost:8085/auth/callback';
  const pkceCallback = 'http://localhost:4000/auth/callback';
  const file = await config({
    issuer,
    web: { https: '0.0.0.0:5556', tlsCert: '/tmp/tls.crt', tlsKey: '/tmp/tls.key' },
    grpc: { addr: '0.0.0.0:5557' },
    telemetry: { http: '0.0.0.0:5558' },
    logger: { format: 'json', level: 'INFO' },
    staticClients: [
      { id: 'argo-cd', name: 'Argo CD', secret: 'app-secret', redirectURIs: [callback] },
      {
        id: 'argo-cd-cli',
        name: 'Argo CD CLI',
        public: true,
        redirectURIs: ['http://localhost', cliCallback],
      },
      { id: 'argo-cd-pkce', name: 'Argo CD PKCE', public: true, redirectURIs: [pkceCallback] },
    ],
  });
  const mounts = { '/tmp': volume({ 'dex.yaml': file, 'tls.crt': cert, 'tls.key': key }) };
  // Argo CD's program starts `dex` as its child, and signals only that process.
  const parent = 'dex serve /tmp/dex.yaml & echo $! >/tmp/pid; wait $!';
  const start = () => image.start(['-c', parent], { entrypoint: 'sh', mounts });
  const terminate = (running) => shell('kill -TERM $(cat /tmp/pid)', { mounts }).then(() => running.ended);
  const signInAt = (id, redirect_uri, secret) =>
    signIn({ issuer, ca: authority.cert, id, redirect_uri, secret });

  const first = await start();
  expect(await signInAt('argo-cd', callback)).toMatchObject({ ...MIRA, aud: 'argo-cd' });
  // All of 127/8 is loopback, but only a wildcard listener answers on 127.0.0.2.
  const ports = 'nc -z 127.0.0.1 5557; nc -z 127.0.0.2 5556; ! nc -z 127.0.0.2 5557';
  expect(await shell(ports)).toMatchObject({ code: 0 });
  const { code, text } = await terminate(first);
  expect([code, JSON.parse(text.trim().split('\n').at(-1)).msg]).toEqual([0, 'stopped']);

  const second = await start();
  onTestFinished(() => terminate(second));
  expect(await signInAt('argo-cd-cli', cliCallback, '')).toMatchObject({ ...MIRA, aud: 'argo-cd-cli' });
  expect(await signInAt('argo-cd-pkce', pkceCallback, '')).toMatchObject({ ...MIRA, aud: 'argo-cd-pkce' });
});

test("no command, with Narthex's file: it wins, keeps its folder, and has a real health check", async () => {
  const folder = volume({ 'narthex.yaml': await config(sqlite('narthex.db')) });
  const mounts = { '/etc/narthex': `${folder}:ro` };
  const first = await image.start([], { mounts, env: { DEX_ENABLE_PASSWORD_DB: 'true' } });
  expect(await signIn()).toMatchObject(MIRA);
  expect(await shell('test -s /var/lib/narthex/narthex.db')).toMatchObject({ code: 0 });
  expect(await image.isHealthy()).toBe(true);
  expect(await shell('nc -z 127.0.0.1 5558; ! nc -z ::1 5558')).toMatchObject({ code: 0 });
  await first.stop();

  await image.start(['serve', '/etc/narthex/narthex.yaml'], { mounts });
  expect(await image.isHealthy()).toBe(false);
});

test("no command, with a file over Dex's default: any user, and paths from /", async () => {
  const [folder, data] = [volume({ 'dex.yaml': await config(sqlite('var/dex/dex.db')) }), volume({}, 4711)];
  await image.start([], {
    mounts: { '/etc/dex/config.docker.yaml': `${folder}/dex.yaml:ro`, '/var/dex': data },
    flags: ['--user=4711:0'],
  });
  expect(await signIn()).toMatchObject(MIRA);
  expect(existsSync(join(data, 'dex.db'))).toBe(true);
});

test("no command, with only Dex's variables", async () => {
  const issuer = 'http://localhost:8080/sso';
  await image.start([], {
    mounts: { '/var/dex': volume() },
    env: { DEX_ISSUER: issuer, DEX_WEB_HTTP: '0.0.0.0:8080', DEX_CONNECTORS_ENABLE_MOCK: 'true' },
  });
  const { text } = await shell(`wget -qO- ${issuer}/.well-known/openid-configuration`);
  expect(JSON.parse(text).issuer).toBe(issuer);
  expect(await image.isHealthy()).toBe(true);
});

test("a volume of root's is refused, with the user who needs it", async () => {
  const { code, text } = await image.run(['dex', 'serve', '/etc/dex/config.docker.yaml'], {
    mounts: { '/var/dex': volume({}, 0) },
  });
  expect([code, text]).toEqual([1, expect.stringContaining('let user 1001 write')]);
});

test('no command and no config is an error', async () => {
  const { code, text } = await image.run([], { env: { DEX_PORT: 'tcp://127.0.0.1:5556' } });
  expect([code, text]).toEqual([1, expect.stringContaining('/etc/narthex/narthex.yaml')]);
});

test.each([
  ['a shell', ['sh', '-c', 'dex check etc/dex/config.yaml'], {}],
  ['the entrypoint replaced', ['check', 'etc/dex/config.yaml'], { entrypoint: '/usr/local/bin/dex' }],
  ['a chosen folder', ['/usr/local/bin/dex', 'check', 'config.yaml'], { flags: ['--workingdir=/etc/dex'] }],
  ["Narthex's folder", ['check', '../../../etc/dex/config.yaml'], { entrypoint: 'narthex' }],
])('a relative config is found with %s', async (_, args, options) => {
  const mounts = { '/etc/dex': volume({ 'config.yaml': await config() }) };
  expect(await image.run(args, { mounts, ...options })).toMatchObject({ code: 0 });
});

test("a private CA is trusted in the ways that Dex's users give it", async () => {
  const authority = await makeAuthority();
  const { cert, key } = await authority.issue('idp');
  const issuer = 'https://localhost:5554';
  const web = { https: '127.0.0.1:5554', tlsCert: '/etc/dex/tls.crt', tlsKey: '/etc/dex/tls.key' };
  const connector = await network.ask('connector', ISSUER);
  const folder = volume({
    'idp.yaml': await config({ issuer, web }),
    'config.yaml': await config({ connectors: [{ ...connector, config: { ...connector.config, issuer } }] }),
    'tls.crt': cert,
    'tls.key': key,
  });
  const cas = volume({ 'corp.pem': authority.cert });
  await image.start(['dex', 'serve', '/etc/dex/idp.yaml'], { mounts: { '/etc/dex': folder } });
  const doctor = (at, env) =>
    image.run(['doctor', '/etc/dex/config.yaml'], { mounts: { '/etc/dex': folder, [at]: cas }, env });

  expect(await doctor('/mnt')).toMatchObject({ code: 1, text: expect.stringContaining('certificate') });
  expect(await doctor('/etc/ssl/certs')).toMatchObject({ code: 0 });
  expect(await doctor('/mnt', { SSL_CERT_FILE: '/mnt/corp.pem' })).toMatchObject({ code: 0 });
  expect(await doctor('/mnt', { SSL_CERT_DIR: '/mnt' })).toMatchObject({ code: 0 });
  const check = `wget -q --spider --no-check-certificate ${issuer}/healthz`;
  expect(await shell(check)).toMatchObject({ code: 0 });
});
