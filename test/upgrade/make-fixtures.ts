import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { decodeJwt } from 'jose';
import { dexClient } from '../grpc/support.ts';
import { startKubernetes } from '../interop/support/kubernetes.ts';
import { startPostgres } from '../interop/support/postgres.ts';
import { startRedis } from '../interop/support/redis.ts';
import { scratchFolder, stopEverything } from '../support/cleanup.ts';
import { narthex, serve } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { freePort } from '../support/ports.ts';
import { dexOn } from '../takeover/dex.ts';
import { sqliteDex } from '../takeover/sql-dex.ts';
import { CASES, TAKEOVER_CASES } from './cases.ts';
import { layout } from './cases/layout.ts';
import { beforeTakeover, takeover } from './cases/takeover.ts';
import { FIXTURES } from './fixtures.ts';
import { causesIn, commandsAndFlags, configKeys } from './names.ts';
import { dumpRedis } from './redis-dump.ts';
import { dumpKubernetes, dumpPostgres } from './server-dumps.ts';
import { commandsOn, configFor, siteAround, startUpstreams } from './site.ts';

/** Encrypted rows cannot be reviewed, so that store gets only what holds a secret, and one login under way. */
const WHEN_ENCRYPTED =
  /same key|refresh token reads|redeemed once|same NameID|TOTP|OIDC app finishes from an OIDC/;

/** These stores pin a layout, so their cases find rows by key, by tag and by expiry. */
const FOR_A_LAYOUT = /refresh token reads|disabling a user|expire on time/;

const [release, name, ...asked] = process.argv.slice(2);
if (!release || !name) {
  console.error('usage: npm run fixtures:upgrade -- FOLDER_OF_A_BUILT_RELEASE NAME [STORE...]');
  process.exit(2);
}
const program = resolve(release, 'dist/src/cli/main.js');
const save = (file, text) => writeFileSync(join(FIXTURES, name, file), text);
const saveJson = (file, value) => save(file, `${JSON.stringify(value, null, 1)}\n`);
const saveSqlite = (store, { config }) =>
  save(`${store}.sql`, execFileSync('sqlite3', [config.file, '.dump']));

const newSqlite = () => ({ type: 'sqlite3', config: { file: join(scratchFolder(), 'narthex.db') } });

const only = (cases, isWanted) =>
  Object.fromEntries(Object.entries(cases).filter(([title]) => isWanted(title)));
const matching = (pattern) => only(CASES, (title) => pattern.test(title));
const layoutCases = { ...layout, ...matching(FOR_A_LAYOUT) };

/** Has the release fill a store, and saves what everyone else holds afterwards. */
async function fill(store, storage, wanted, dex?) {
  const [upstreams, grpcPort] = [await startUpstreams(), await freePort()];
  const upstreamRefreshTokens = {};
  upstreams.corp.amend['/token'] = ({ refresh_token, id_token }, { form }) => {
    delete upstreamRefreshTokens[form.get('refresh_token')];
    const { sub, auth_time } = decodeJwt(id_token);
    upstreamRefreshTokens[refresh_token] = { sub, auth_time };
  };
  const refreshTokenFor = upstreams.corp.refreshTokenFor.bind(upstreams.corp);
  upstreams.corp.refreshTokenFor = (user) => {
    const token = refreshTokenFor(user);
    upstreamRefreshTokens[token] = { sub: user.sub };
    return token;
  };
  const grpc = { addr: `127.0.0.1:${grpcPort}` };
  const { file, port } = await writeConfig(() => ({ ...configFor(store, storage, upstreams), grpc }));
  const broker = await serve(file, { program });
  const site = {
    ...siteAround(port, upstreams),
    command: commandsOn(file, { program }),
    api: dexClient(grpcPort),
    dex,
  };

  const cases = {};
  for (const [title, steps] of Object.entries(wanted)) cases[title] = await steps.before(site);
  const held = { stoppedAt: new Date().toISOString(), cases, upstreamRefreshTokens };
  await broker.stop();
  saveJson(`${store}.held.json`, held);
  return { held, file, upstreams };
}

async function makeSqlite(store, wanted) {
  const storage = newSqlite();
  await fill(store, storage, wanted);
  saveSqlite(store, storage);
}

async function makeRedis() {
  const { url } = await startRedis();
  await fill('redis', { type: 'redis', config: { url } }, CASES);
  saveJson('redis.json', await dumpRedis(url));
}

async function makePostgres() {
  const server = await startPostgres();
  const { config } = await server.database();
  await fill('postgres', { type: 'postgres', config }, layoutCases);
  save('postgres.sql', await dumpPostgres(server, config));
}

async function makeKubernetes() {
  const cluster = await startKubernetes();
  const { name: namespace, config } = await cluster.namespace();
  await fill('kubernetes', { type: 'kubernetes', config }, layoutCases);
  saveJson('kubernetes.json', await dumpKubernetes(cluster, namespace));
}

async function makeTakeover() {
  const dex = dexOn(await sqliteDex({ newer: true }));
  await beforeTakeover(dex);
  const { held, file, upstreams } = await fill('takeover', dex.storage, TAKEOVER_CASES, dex);
  saveSqlite('takeover', dex.storage);

  const [store, storage] = ['takeover-copied', newSqlite()];
  const target = await writeConfig(() => configFor(store, storage, upstreams));
  const { code, stderr } = await narthex(['store', 'copy', file, target.file], { program });
  if (code !== 0) throw new Error(`narthex store copy exited with ${code}: ${stderr}`);
  saveSqlite(store, storage);
  saveJson(`${store}.held.json`, { ...held, cases: only(held.cases, (title) => title in takeover) });
}

async function listNames() {
  const read = (path) => readFileSync(join(release, path), 'utf8');
  const pages = readdirSync(join(release, 'docs')).filter((page) => page.endsWith('.md'));
  return {
    configKeys: configKeys(JSON.parse(read('config.schema.json'))),
    commandsAndFlags: await commandsAndFlags(
      async (words) => (await narthex([...words, '--help'], { program })).stdout,
    ),
    causes: [...new Set(pages.flatMap((page) => causesIn(read(`docs/${page}`))))],
  };
}

/** `needs` is the config key or the command by which a release shows that it has the store. */
const STORES = {
  sqlite: { make: () => makeSqlite('sqlite', CASES) },
  'sqlite-encrypted': { make: () => makeSqlite('sqlite-encrypted', matching(WHEN_ENCRYPTED)) },
  redis: { make: makeRedis },
  postgres: { make: makePostgres, needs: 'storage(postgres).type' },
  kubernetes: { make: makeKubernetes, needs: 'storage(kubernetes).type' },
  takeover: { make: makeTakeover, needs: 'takeover' },
};

try {
  const names = await listNames();
  const known = [...names.configKeys, ...names.commandsAndFlags];
  const stores = Object.keys(STORES).filter(
    (store) => !STORES[store].needs || known.includes(STORES[store].needs),
  );
  const unknown = asked.find((store) => !stores.includes(store));
  if (unknown) throw new Error(`this release has no store "${unknown}"; it has ${stores.join(', ')}`);
  mkdirSync(join(FIXTURES, name), { recursive: true });
  saveJson('names.json', names);
  for (const store of asked.length > 0 ? asked : stores) await STORES[store].make();
} finally {
  await stopEverything();
}
