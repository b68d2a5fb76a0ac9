import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { NARTHEX } from '../support/cli.ts';

const LIMIT_MS = 180_000;

async function bench(name, ...args) {
  const script = join(import.meta.dirname, `../../bench/${name}.ts`);
  const running = promisify(execFile)(process.execPath, ['--import', 'tsx', script, ...args], {
    timeout: LIMIT_MS,
  });
  const { stdout } = await running.catch((error) => Promise.reject(new Error(error.message + error.stdout)));
  return stdout;
}

function expectNothingLost(report) {
  expect(report).toMatch(/\| refreshes +\| [1-9]/);
  expect(report).toMatch(/\| tokens lost +\| 0 /);
  expect(report).toMatch(/\| codes redeemed twice +\| 0 /);
}

test(
  'two replicas lose no token through reloads, a kill, a key rotation, a Redis restart and a failover',
  { timeout: LIMIT_MS },
  async () => {
    expectNothingLost(await bench('faults', '--short'));
  },
);

test(
  'two replicas on PostgreSQL lose no token through its crash, restart, silence and dropped connections',
  { timeout: LIMIT_MS },
  async () => {
    expectNothingLost(await bench('faults', '--store', 'postgres', '--short'));
  },
);

test('a broker on SQLite loses no token to SIGKILL', { timeout: LIMIT_MS }, async () => {
  expectNothingLost(await bench('crash', '--kills', '1'));
});

test(
  'mutated SAML responses change no identity, and one can be repeated',
  { timeout: LIMIT_MS },
  async () => {
    const report = await bench('mutations', '--count', '200', '--seed', '7', '--print');
    expect(report).toMatch(/\| all +\| [1-9]\d* +\| \d+ +\| [1-9]\d* +\| 0 /);
    const alone = await bench('mutations', '--count', '1', '--seed', '7', '--from', '150', '--print');
    const [mutation] = /^150 \(.*(?=^Node v)/ms.exec(alone);
    expect(report).toContain(`${mutation}151 (`);
  },
);

test('the benchmark runs a second broker, and writes a profile', { timeout: LIMIT_MS }, async () => {
  const [folder, rival] = [scratchFolder(), `'${process.execPath}' '${NARTHEX}'`];
  const small = '--store memory --scenario saml --count 10 --warm-up 1 --concurrency 2 --json'.split(' ');
  const { operations } = JSON.parse(await bench('main', ...small, '--against', rival, '--profile', folder));
  expect(operations.map(({ broker, signatures }) => [broker, signatures > 0])).toEqual([
    ['narthex', true],
    [rival, true],
  ]);
  expect(JSON.parse(readFileSync(join(folder, 'memory-saml.cpuprofile'), 'utf8')).samples).not.toEqual([]);
});
