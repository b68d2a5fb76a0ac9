import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { decodeJwt } from 'jose';
import { dexClient } from '../grpc/support.ts';
import { startRedis } from '../interop/support/redis.ts';
import { scratchFolder, stopEverything } from '../support/cleanup.ts';
import { narthex, serve } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { freePort } from '../support/ports.ts';
import { CASES } from './cases.ts';
import { FIXTURES } from './fixtures.ts';
import { causesIn, commandsAndFlags, configKeys } from './names.ts';
import { dumpRedis } from './redis-dump.ts';
import { commandsOn, configFor, siteAround, startUpstreams } from './site.ts';

/** Encrypted rows cannot be reviewed, so that store gets only what holds a secret, and one login under way. */
const WHEN_ENCRYPTED =
  /same key|refresh token reads|redeemed once|same NameID|TOTP|OIDC app finishes from an OIDC/;

const [release, name] = process.argv.slice(2);
if (!release || !name) {
  console.error('usage: npm run fixtures:upgrade -- FOLDER_OF_A_BUILT_RELEASE NAME');
  process.exit(2);
}
const program = resolve(release, 'dist/src/cli/main.js');
const save = (file, text) => writeFileSync(join(FIXTURES, name, file), text);
const saveJson = (file, value) => save(file, `${JSON.stringify(value, null, 1)}\n`);

/** Has the release fill a store, and saves what everyone else holds afterwards. */
async function fill(store, storage, wanted = /./) {
  const [upstreams, grpcPort] = [await startUpstreams(), await freePort()];
  const upstreamRefreshTokens = {};
  upstreams.corp.amend['/token'] = ({ refresh_token, id_token }, { form }) => {
    delete upstreamRefreshTokens[form.get('refresh_token')];
    const { sub, auth_time } = decodeJwt(id_token);
    upstreamRefreshTokens[refresh_token] = { sub, auth_time };
  };
  const grpc = { addr: `127.0.0.1:${grpcPort}` };
  const { file, port } = await writeConfig(() => ({ ...configFor(store, storage, upstreams), grpc }));
  const broker = await serve(file, { program });
  const site = {
    ...siteAround(port, upstreams),
    command: commandsOn(file, { program }),
    api: dexClient(grpcPort),
  };

  const cases = {};
  for (const [title, steps] of Object.entries(CASES)) {
    if (wanted.test(title)) cases[title] = await steps.before(site);
  }
  const stoppedAt = new Date().toISOString();
  await broker.stop();
  saveJson(`${store}.held.json`, { stoppedAt, cases, upstreamRefreshTokens });
}

async function makeSqlite(store, wanted?) {
  const file = join(scratchFolder(), 'narthex.db');
  await fill(store, { type: 'sqlite3', config: { file } }, wanted);
  save(`${store}.sql`, execFileSync('sqlite3', [file, '.dump']));
}

async function makeRedis() {
  const { url } = await startRedis();
  await fill('redis', { type: 'redis', config: { url } });
  saveJson('redis.json', await dumpRedis(url));
}

async function listNames() {
  const read = (path) => readFileSync(join(release, path), 'utf8');
  const pages = readdirSync(join(release, 'docs')).filter((page) => page.endsWith('.md'));
  saveJson('names.json', {
    configKeys: configKeys(JSON.parse(read('config.schema.json'))),
    commandsAndFlags: await commandsAndFlags(
      async (words) => (await narthex([...words, '--help'], { program })).stdout,
    ),
    causes: [...new Set(pages.flatMap((page) => causesIn(read(`docs/${page}`))))],
  });
}

try {
  mkdirSync(join(FIXTURES, name), { recursive: true });
  await makeSqlite('sqlite');
  await makeSqlite('sqlite-encrypted', WHEN_ENCRYPTED);
  await makeRedis();
  await listNames();
} finally {
  await stopEverything();
}
