// Two replicas on Redis with Sentinel or on PostgreSQL, under load, while everything that can fail does.
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from 'commander';
import { freePort } from '../test/support/ports.ts';
import { Clients } from './support/clients.ts';
import { faultyPostgres, faultyRedis } from './support/faulty-stores.ts';
import { machine, progress, runScript } from './support/script.ts';
import { Server } from './support/server.ts';
import { startSite } from './support/site.ts';

const MAX_ROTATION_MS = 120_000;

const {
  store: type,
  short,
  wait,
} = new Command('npm run bench:faults --')
  .addOption(new Option('--store <type>').choices(['redis', 'postgres']).default('redis'))
  .option('--short', 'each fault once, and 4 reloads')
  .option('--no-wait', "set waitForReplicas to 0, to see what Redis's replication window loses")
  .parse()
  .opts();
const plan = short
  ? { kills: 1, reloads: 4, rotations: 1, calmMs: 250 }
  : { kills: 5, reloads: 20, rotations: 3, calmMs: 2000 };

await runScript(async () => {
  const store = await (type === 'redis' ? faultyRedis(short, wait) : faultyPostgres(short));
  const site = await startSite();
  const addresses = [site.config.web.http, `127.0.0.1:${await freePort()}`];
  const configOf = (replica: number, edit = 0) => ({
    ...site.config,
    web: { http: addresses[replica] },
    storage: store.storage,
    expiry: { signingKeys: '5s' },
    frontend: { issuer: `Edit ${edit}` },
  });
  const servers = addresses.map((_, replica) => new Server(configOf(replica)));
  await Promise.all(servers.map((server) => server.start()));
  const clients = new Clients(site, servers);

  async function inflict(what: string, times: number, fault: (turn: number) => Promise<void>): Promise<void> {
    for (let turn = 0; turn < times; turn++) {
      await clients.served();
      await sleep(plan.calmMs);
      progress(`${what}, ${turn + 1} of ${times}`);
      await fault(turn);
    }
  }

  await inflict('reload', plan.reloads, async (turn) => {
    servers[turn % 2].configure(configOf(turn % 2, turn + 1));
    await servers[turn % 2].reload();
  });
  const disturbedByReloads = clients.tally['requests repeated'] + clients.tally['logins begun again'];

  await inflict('SIGKILL of a replica', plan.kills, async (turn) => {
    await servers[turn % 2].stop('SIGKILL');
    await servers[turn % 2].start();
  });

  for (const { name, times, cause } of store.faults) await inflict(name, times, cause);

  await clients.served();
  const rotations = (): number => clients.signingKeys.size - 1;
  for (const began = performance.now(); rotations() < plan.rotations; await sleep(100)) {
    if (performance.now() - began > MAX_ROTATION_MS) throw new Error('the signing key did not rotate');
  }

  const intact = await clients.finish({
    machine: machine(),
    store: store.description,
    reloads: plan.reloads,
    'requests disturbed by reloads': disturbedByReloads,
    'replicas killed': plan.kills,
    ...Object.fromEntries(store.faults.map(({ name, times }) => [name, times])),
    'key rotations': rotations(),
  });
  return intact && disturbedByReloads === 0;
});
