// What a login and a refresh cost. Each scenario gets a new server process and an empty store.
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from 'commander';
import { stopEverything } from '../test/support/cleanup.ts';
import { signatureTimer } from './support/load.ts';
import { summarise } from './support/profile-summary.ts';
import { type Figures, type Scenario, SCENARIOS } from './support/scenarios.ts';
import { machine, positiveNumber, printTable, progress, runScript } from './support/script.ts';
import { narthex, Server } from './support/server.ts';
import { startSite } from './support/site.ts';
import { startStore, STORES, type StoreType } from './support/stores.ts';

const IDLE_MS = 2000;

const options = new Command('npm run bench --')
  .description('Measures logins and refreshes against a separate server process. Needs Linux.')
  .addOption(new Option('--store <types...>').choices(STORES).default(STORES))
  .addOption(
    new Option('--scenario <names...>', 'crowd signs in --tokens people, so it runs only when named')
      .choices(Object.keys(SCENARIOS))
      .default(['oidc', 'saml', 'refresh', 'userinfo']),
  )
  .option('--count <n>', 'operations in each measurement', positiveNumber, 1000)
  .option('--warm-up <n>', 'operations before each measurement', positiveNumber, 4000)
  .option('--concurrency <n>', 'operations at once, for throughput and p99', positiveNumber, 16)
  .option('--tokens <n>', 'live refresh tokens in the crowd scenario', positiveNumber, 100_000)
  .option('--against <command>', 'also run this broker, as `COMMAND serve CONFIG`, on each store but redis')
  .option('--profile <folder>', "write a CPU profile of Narthex's main thread; this inflates the figures")
  .option('--json', 'print the figures as JSON')
  .parse()
  .opts();

const timeSignature = signatureTimer();

function profilerFlags(file: string): string[] {
  mkdirSync(options.profile, { recursive: true });
  const profiler = new URL('support/profiler.js', import.meta.url);
  profiler.searchParams.set('file', file);
  return ['--import', profiler.href];
}

async function withProfile<Result>(
  server: Server,
  file: string,
  work: () => Promise<Result>,
): Promise<Result> {
  rmSync(file, { force: true });
  server.signal('SIGUSR2');
  const result = await work();
  server.signal('SIGUSR2');
  while (server.running && !existsSync(file)) await sleep(50);
  progress(`  wrote ${file}\n`);
  printTable(summarise(file), progress);
  return result;
}

async function run(rival: string | undefined, type: StoreType, scenario: Scenario) {
  const labels = { broker: rival ?? 'narthex', store: type };
  progress(`${labels.broker}, ${type}: ${scenario}`);
  const profile = options.profile && !rival && resolve(options.profile, `${type}-${scenario}.cpuprofile`);
  const command = rival
    ? ['sh', '-c', `exec ${rival} "$@"`, 'sh']
    : narthex(...(profile ? profilerFlags(profile) : []));
  const [site, store] = [await startSite(), await startStore(type)];
  const server = new Server({ ...site.config, storage: store.storage }, command);

  const firstStart = await server.start();
  await server.stop();
  const restart = await server.start();
  await sleep(IDLE_MS);
  const idle = server.megabytes();
  const profiled = (work) => (profile ? withProfile(server, profile, work) : work());
  const measuring = SCENARIOS[scenario]({ site, server, store, sizes: options, timeSignature, profiled });
  const figures = await measuring.catch((error: unknown) => {
    progress(server.log().slice(-2000));
    throw error;
  });
  const footprint = {
    ...labels,
    scenario,
    'first start ms': firstStart,
    'restart ms': restart,
    'idle MB': idle,
    'peak MB': server.megabytes('VmHWM'),
  };
  await stopEverything();
  return { operations: [figures].flat().map((row) => ({ ...labels, ...row })), footprint };
}

await runScript(async () => {
  const operations: Figures[] = [];
  const processes: Figures[] = [];
  for (const type of options.store) {
    const rivals = options.against && type !== 'redis' ? [options.against] : [];
    for (const scenario of options.scenario) {
      for (const rival of [undefined, ...rivals]) {
        const result = await run(rival, type, scenario);
        operations.push(...result.operations);
        processes.push(result.footprint);
      }
    }
  }
  if (options.json) {
    console.log(JSON.stringify({ machine: machine(), operations, processes }, undefined, 2));
  } else {
    console.log(`${machine()}\n"signatures" is server CPU an operation, in RSA-2048 signatures.\n`);
    printTable(operations);
    printTable(processes);
  }
  return true;
});
