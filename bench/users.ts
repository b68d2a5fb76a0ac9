// What a login and a SCIM lookup cost the server with 100 users stored, and with 100,000.
import { randomInt, randomUUID } from 'node:crypto';
import { Command, Option } from 'commander';
import { configSchema } from '../src/service/config/schema.ts';
import { openStore } from '../src/store/open.ts';
import { createLogger } from '../src/telemetry/logger.ts';
import { Directory } from '../src/directory/directory.ts';
import { keyOf } from '../src/directory/tables.ts';
import { scim, scimClient } from '../test/support/scim-client.ts';
import { drive, percentile } from './support/load.ts';
import { GROUPS } from './support/oidc-idp.ts';
import { machine, positiveNumber, printTable, progress, runScript } from './support/script.ts';
import { Server } from './support/server.ts';
import { startSite } from './support/site.ts';
import { startStore } from './support/stores.ts';

const FEW = 100;
const CONNECTOR = 'oidc';
const CONCURRENCY = 8;
/** A lookup is so cheap that it takes more of them to outweigh the clock's 10 ms ticks. */
const LOOKUPS_PER_LOGIN = 5;

const options = new Command('npm run bench:users --')
  .option('--users <n>', 'the size of the large store', positiveNumber, 100_000)
  .option('--logins <n>', 'logins in a round', positiveNumber, 200)
  .option('--rounds <n>', 'measured rounds, after two that warm up', positiveNumber, 5)
  .addOption(new Option('--store <type>').choices(['sqlite3', 'postgres', 'redis']).default('sqlite3'))
  .parse()
  .opts();

/** Each person has signed in and was pushed by SCIM, in one group. Written directly, which takes a fraction of the time. */
async function fill(storage: object, people: number): Promise<void> {
  const log = createLogger({ level: 'error', format: 'text', excludeFields: [] }, process.stderr);
  const store = await openStore(configSchema.shape.storage.parse(storage), { log, env: {} });
  const directory = new Directory(store, Date.now);
  const { users, scimUsers, scimGroups } = directory.tables;
  const pushed = () => ({ connectorId: CONNECTOR, id: randomUUID(), createdAt: 0, modifiedAt: 0 });
  const group = { ...pushed(), displayName: 'Pushed', formerNames: [] };
  await scimGroups.put(keyOf(CONNECTOR, group.id), group);

  let next = 0;
  const addPerson = async (): Promise<void> => {
    const userId = `user-${next++}`;
    const email = `${userId}@example.com`;
    const upstream = { sub: userId, email, groups: GROUPS };
    const identity = { userId, email, emailVerified: true, groups: GROUPS, upstream, authMethods: [] };
    const record = { ...directory.blank(CONNECTOR, userId), identity, lastLoginAt: Date.now() };
    await users.put(keyOf(CONNECTOR, userId), record);
    const names = { ...pushed(), userName: email, externalId: userId, emails: [email], formerUserIds: [] };
    await scimUsers.put(keyOf(CONNECTOR, names.id), {
      ...names,
      active: true,
      profile: { emails: [{ value: email, type: 'work' }] },
      groups: { [group.id]: 'member' },
      link: { userId, by: 'id' },
    });
  };
  await drive(addPerson, people, 64);
  await store.flush();
  await store.close();
}

async function startBroker(people: number) {
  const [site, store] = [await startSite(), await startStore(options.store)];
  progress(`storing ${people} users`);
  await fill(store.storage, people);
  site.oidcIdp.people = people;
  const { staticClients, connectors, issuer } = site.config;
  const server = new Server({
    ...site.config,
    storage: store.storage,
    // A login passes only if it finds the person's SCIM user and that user's group.
    connectors: [{ ...connectors[0], scim, jitProvisioning: false }],
    staticClients: [{ ...staticClients[0], roleAssignments: [{ groupName: 'Pushed', roleName: 'member' }] }],
  });
  await server.start();

  const idp = scimClient(issuer, CONNECTOR);
  async function lookUp(): Promise<void> {
    const filter = `userName eq "user-${randomInt(people)}@example.com"`;
    if ((await idp.get('/Users', { filter })).totalResults !== 1) throw new Error(`${filter} found nobody`);
  }
  const cpuMs = async (): Promise<number> => server.cpuMs() + ((await store.serverWork?.())?.cpuMs ?? 0);
  async function costOf(operation: () => Promise<unknown>, count: number): Promise<number> {
    const before = await cpuMs();
    await drive(operation, count, CONCURRENCY);
    return ((await cpuMs()) - before) / count;
  }
  return {
    login: () => costOf(() => site.login(CONNECTOR), options.logins),
    'SCIM lookup': () => costOf(lookUp, options.logins * LOOKUPS_PER_LOGIN),
  };
}

await runScript(async () => {
  const [small, large] = [await startBroker(FEW), await startBroker(options.users)];
  const rows = [];
  for (const operation of ['login', 'SCIM lookup'] as const) {
    const rounds: [number, number][] = [];
    // In turn, so that whatever else the machine does falls on both alike.
    for (let round = -2; round < options.rounds; round++) {
      const costs: [number, number] = [await small[operation](), await large[operation]()];
      progress(
        `${operation}, ${round < 0 ? 'warm-up' : `round ${round + 1}`}: ${costs.map((ms) => ms.toFixed(2)).join(' and ')} ms`,
      );
      if (round >= 0) rounds.push(costs);
    }
    const median = (of: (costs: [number, number]) => number): string =>
      percentile(rounds.map(of), 0.5).toFixed(2);
    rows.push({
      operation,
      [`CPU ms, ${FEW} users`]: median(([few]) => few),
      [`CPU ms, ${options.users} users`]: median(([, many]) => many),
      ratio: median(([few, many]) => many / few),
    });
  }
  console.log(`${options.store}; ${machine()}\n`);
  printTable(rows);
  return true;
});
