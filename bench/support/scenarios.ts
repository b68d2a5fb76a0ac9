import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { atEnd } from '../../test/support/cleanup.ts';
import { drive, type Operation, percentile } from './load.ts';
import { progress } from './script.ts';
import type { Server } from './server.ts';
import type { Site, Tokens } from './site.ts';
import type { BenchStore } from './stores.ts';

export interface Rig {
  site: Site;
  server: Server;
  store: BenchStore;
  sizes: { count: number; warmUp: number; concurrency: number; tokens: number };
  timeSignature(this: void): number;
  /** Wraps the part of a scenario that a CPU profile should cover. */
  profiled<Result>(work: () => Promise<Result>): Promise<Result>;
}

export type Figures = Record<string, string | number | undefined>;

const ROUNDS = 3;
const LARGE_GROUPS = 2000;
const LARGE_LOGINS_AT_ONCE = 2;
const FILL_STEP = 10_000;

async function cpuRound({ server, sizes, timeSignature }: Rig, operation: Operation) {
  const signatureBefore = timeSignature();
  const cpuBefore = server.cpuMs();
  await drive(operation, sizes.count, 1);
  const cpuMs = (server.cpuMs() - cpuBefore) / sizes.count;
  const signatureMs = (signatureBefore + timeSignature()) / 2;
  return { cpuMs, signatureMs, signatures: cpuMs / signatureMs };
}

/** CPU is taken one request at a time, in several rounds; throughput and p99 then at the full concurrency. */
async function measure(rig: Rig, name: string, operation: Operation): Promise<Figures> {
  const { store } = rig;
  const { count, warmUp, concurrency } = rig.sizes;
  await drive(operation, warmUp, concurrency);

  const workBefore = await store.serverWork?.();
  const rounds: Awaited<ReturnType<typeof cpuRound>>[] = [];
  await rig.profiled(async () => {
    while (rounds.length < ROUNDS) rounds.push(await cpuRound(rig, operation));
  });
  const work = await store.serverWork?.();
  const sorted = rounds.toSorted((one, other) => one.signatures - other.signatures);
  const { cpuMs, signatureMs, signatures } = sorted[(ROUNDS - 1) / 2];

  const { perSecond, p99 } = await drive(operation, count, concurrency);
  return {
    operation: name,
    signatures,
    range: [sorted[0], sorted[ROUNDS - 1]].map((round) => round.signatures.toFixed(1)).join('-'),
    'CPU ms': cpuMs.toFixed(2),
    'signature ms': signatureMs.toFixed(3),
    'per s': Math.round(perSecond),
    'p99 ms': p99,
    ...(work &&
      workBefore && {
        'store trips': (work.roundTrips - workBefore.roundTrips) / count / ROUNDS,
        'store CPU ms': ((work.cpuMs - workBefore.cpuMs) / count / ROUNDS).toFixed(2),
      }),
  };
}

const logins = (rig: Rig, connector: 'oidc' | 'saml'): Promise<Figures> =>
  measure(rig, `${connector.toUpperCase()} login`, () => rig.site.login(connector));

async function refreshes(rig: Rig): Promise<Figures> {
  const held: Tokens[] = [];
  while (held.length < rig.sizes.concurrency) held.push(await rig.site.login('oidc'));
  return measure(rig, 'refresh', async (lane) => (held[lane] = await rig.site.refresh(held[lane] as Tokens)));
}

/** The same operations before and after that many people have signed in and kept their refresh tokens. */
async function crowd(rig: Rig): Promise<Figures[]> {
  const { site, store, sizes } = rig;
  const before = [await logins(rig, 'oidc'), await refreshes(rig)];
  const [people, sizeBefore] = [site.oidcIdp.people, await store.megabytes?.()];
  site.oidcIdp.people = Infinity;
  for (let done = 0; done < sizes.tokens; done += FILL_STEP) {
    progress(`  ${done} of ${sizes.tokens} refresh tokens`);
    await drive(() => site.login('oidc'), Math.min(FILL_STEP, sizes.tokens - done), sizes.concurrency);
  }
  site.oidcIdp.people = people;
  const growth = ((await store.megabytes?.()) ?? NaN) - (sizeBefore ?? NaN);
  const after = [await logins(rig, 'oidc'), await refreshes(rig)].map((figures, index) => ({
    ...figures,
    operation: `${figures.operation}, ${sizes.tokens} tokens`,
    change: `${Math.round((Number(figures.signatures) / Number(before[index]?.signatures) - 1) * 100)}%`,
    'store kB a user': Number.isNaN(growth) ? undefined : (growth * 1000) / sizes.tokens,
  }));
  return [...before, ...after];
}

async function userinfoBesideLargeLogins(rig: Rig): Promise<Figures> {
  const { site, sizes } = rig;
  const { access_token: accessToken } = await site.login('oidc');
  site.setSamlGroups(Array.from({ length: LARGE_GROUPS }, (_, index) => `Department ${index} members`));
  const largeLogins = (count: number) => drive(() => site.login('saml'), count, LARGE_LOGINS_AT_ONCE);
  await largeLogins(Math.ceil(sizes.warmUp / 100));

  const script = fileURLToPath(new URL('userinfo-prober.ts', import.meta.url));
  const prober = fork(script, [site.config.issuer, accessToken]);
  atEnd(() => prober.kill());
  const died = once(prober, 'close').then(() => Promise.reject(new Error('the userinfo prober failed')));
  const message = () => Promise.race([once(prober, 'message'), died]);
  await message();
  const { perSecond } = await rig.profiled(() => largeLogins(Math.ceil(sizes.count / 10)));
  prober.send('stop');
  const [latencies] = await message();
  return {
    operation: `userinfo beside ${perSecond.toFixed(0)} SAML logins a second of ${LARGE_GROUPS} groups`,
    'p99 ms': percentile(latencies, 0.99),
  };
}

export const SCENARIOS = {
  refresh: refreshes,
  oidc: (rig: Rig) => logins(rig, 'oidc'),
  saml: (rig: Rig) => logins(rig, 'saml'),
  userinfo: userinfoBesideLargeLogins,
  crowd,
};

export type Scenario = keyof typeof SCENARIOS;
