import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, realpathSync, renameSync, rmdirSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { atEnd, scratchFolder } from '../../support/cleanup.ts';

const output = async (command, args) =>
  (await promisify(execFile)(command, args, { maxBuffer: 2 ** 24 })).stdout.trim();

/** The least of Debian 12, made once, since the tests pull from no image registry. */
async function minimalDebian() {
  const file = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'narthex/bookworm.tar');
  if (existsSync(file)) return file;
  mkdirSync(dirname(file), { recursive: true });
  const partial = `${file}.${process.pid}`;
  const slim = ['doc', 'locale', 'man'].map((name) => `--dpkgopt=path-exclude=/usr/share/${name}/*`);
  await output('mmdebstrap', ['--variant=apt', '--format=tar', ...slim, 'bookworm', partial]);
  renameSync(partial, file);
  return file;
}

/** Flags that give npm in the build this machine's registry, CAs and cache. */
async function npmMounts(folder) {
  const settings = await output('npm', ['config', 'get', 'registry', 'cafile', 'cache']);
  const { registry, cafile, cache } = Object.fromEntries(settings.split('\n').map((line) => line.split('=')));
  const ca = cafile === 'null' ? process.env.NODE_EXTRA_CA_CERTS : cafile;
  const npmrc = join(folder, 'npmrc');
  writeFileSync(npmrc, `registry=${registry}\nprefer-offline=true\n${ca ? 'cafile=/root/ca.pem' : ''}\n`);
  mkdirSync(cache, { recursive: true });
  const mounts = [`${npmrc}:/root/.npmrc:ro`, `${cache}:/root/.npm`, ca && `${ca}:/root/ca.pem:ro`];
  return mounts.filter(Boolean).map((mount) => `--volume=${mount}`);
}

// buildah has no flag for a read-only root. It keeps a file of its own in /run, which only root can write.
const WITH_READ_ONLY_ROOT =
  'mount --bind -o ro "$0" "$0" && mount -t tmpfs -o mode=755 run "$0/run" && exec "$@"';

/** Builds the Dockerfile on Debian with this machine's Node. Its containers join the network of `networkPid`. */
export async function buildImage(networkPid) {
  if (process.getuid() !== 0)
    throw new Error('the test of the image needs root, to mount and to change user');
  const folder = scratchFolder();
  const storage = [`--root=${folder}/root`, `--runroot=${folder}/run`];
  const buildah = (...args) => output('buildah', [...storage, ...args]);
  atEnd(() => buildah('rm', '--all'));
  // Needs neither cgroups nor a container runtime.
  const chroot = '--isolation=chroot';

  const npm = dirname(dirname(realpathSync(await output('sh', ['-c', 'command -v npm']))));
  const base = await buildah('from', 'scratch');
  await buildah('add', base, await minimalDebian(), '/');
  await buildah('copy', base, process.execPath, '/usr/local/bin/node');
  await buildah('copy', base, npm, '/usr/local/lib/npm');
  await buildah('run', chroot, base, 'ln', '-s', '../lib/npm/bin/npm-cli.js', '/usr/local/bin/npm');
  // The default base has a command too, which must not become ours.
  await buildah('config', '--cmd=node', base);
  await buildah('commit', '--rm', base, 'localhost/base');
  const flags = ['--pull-never', '--format=docker', '--build-arg=BASE=localhost/base', '--tag=narthex'];
  await buildah('build', chroot, ...flags, ...(await npmMounts(folder)), '.');

  const { config } = JSON.parse(await buildah('inspect', '--type=image', 'narthex')).Docker;
  const container = await buildah('from', '--pull-never', 'narthex');
  const root = await buildah('mount', container);
  // An engine makes mount points before it seals the root.
  for (const name of ['hosts', 'hostname', 'resolv.conf']) writeFileSync(join(root, 'etc', name), '');
  const hosts = join(folder, 'hosts');
  writeFileSync(hosts, '::1 localhost\n127.0.0.1 localhost\n');

  /** As `docker run --read-only`. `mounts` maps a path inside to `PATH` or `PATH:ro` outside. */
  function launch(args, { entrypoint, mounts = {}, env = {}, flags: more = [] } = {}) {
    const command = entrypoint
      ? [entrypoint, ...args]
      : [...config.Entrypoint, ...(args.length > 0 ? args : (config.Cmd ?? []))];
    const missing = Object.keys(mounts).filter((path) => !existsSync(join(root, path)));
    const made = missing.map((path) => (mkdirSync(join(root, path)), join(root, path)));
    const volumes = Object.entries({ '/etc/hosts': hosts, ...mounts }).map(
      ([path, source]) => `--volume=${source.replace(/(:ro)?$/, `:${path}$1`)}`,
    );
    const variables = Object.entries(env).map((pair) => `--env=${pair.join('=')}`);
    const sealed = ['unshare', '--mount', 'sh', '-c', WITH_READ_ONLY_ROOT, root];
    const runner = ['buildah', ...storage, 'run', chroot, ...volumes, ...variables, ...more, container];
    const child = spawn('nsenter', [`--net=/proc/${networkPid}/ns/net`, ...sealed, ...runner, ...command]);
    child.stdin.end();
    let text = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (text += chunk));
    const ended = once(child, 'close').then(([code]) => {
      for (const path of made) rmdirSync(path);
      return { code, text };
    });
    const stop = () => (child.kill('SIGTERM'), ended);
    atEnd(stop);
    return { child, ended, stop };
  }

  const run = (args, options) => launch(args, options).ended;

  /** Resolves when Narthex is ready. It stops with the test. */
  async function start(args, options) {
    const { child, ended, stop } = launch(args, options);
    onTestFinished(stop);
    await new Promise((resolve, reject) => {
      createInterface(child.stderr).on('line', (line) => /msg"?[=:]"?ready\b/.test(line) && resolve(line));
      void ended.then(({ code, text }) => reject(new Error(`the container ended with ${code}:\n${text}`)));
    });
    return { ended, stop };
  }

  const [, healthcheck, ...itsArgs] = config.Healthcheck.Test;
  const isHealthy = async () => (await run(itsArgs, { entrypoint: healthcheck })).code === 0;
  return { run, start, isHealthy };
}
