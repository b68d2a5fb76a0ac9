import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { DatabaseSync } from '@photostructure/sqlite';
import { beforeAll, describe, expect, test } from 'vitest';
import { contentsOf, copy, fileFor } from '../store/copy-support.ts';
import { KEY, open, OTHER_KEY, sqlite, times } from '../store/support.ts';
import { atEnd } from '../support/cleanup.ts';
import { NARTHEX, narthex } from '../support/cli.ts';
import { describeUpgrade } from '../upgrade/after-upgrade.ts';
import { readFixture } from '../upgrade/fixtures.ts';
import { startKubernetes } from './support/kubernetes.ts';
import { startPostgres } from './support/postgres.ts';
import { startRedis } from './support/redis.ts';

let redis, postgres, kubernetes;
let prefixes = 0;

beforeAll(async () => {
  [redis, postgres, kubernetes] = await Promise.all([startRedis(), startPostgres(), startKubernetes()]);
});

const NEW_STORE = {
  redis: () => ({ type: 'redis', config: { url: redis.url, keyPrefix: `p${++prefixes}:` } }),
  postgres: async () => ({ type: 'postgres', config: (await postgres.database()).config }),
  kubernetes: async () => ({ type: 'kubernetes', config: (await kubernetes.namespace()).config }),
};

/** Copies from store to store, and returns the last. */
async function chain(first, ...others) {
  let from = first;
  for (const to of others) {
    expect(await copy(from, to)).toMatchObject({ code: 0 });
    from = to;
  }
  return from;
}

const everyKind = async () => [
  { ...NEW_STORE.redis(), encryptionKey: KEY },
  { ...(await NEW_STORE.postgres()), encryptionKey: OTHER_KEY },
  await NEW_STORE.kubernetes(),
];

// The upgrade's cases use every kind of row: tokens, sessions, keys, disabled users, and what gRPC made.
describe('after a copy through every kind of store', () => {
  describeUpgrade('sqlite', async (release) => {
    const first = sqlite();
    const database = new DatabaseSync(first.config.file);
    database.exec(readFixture(release, 'sqlite.sql'));
    database.close();
    return chain(first, ...(await everyKind()));
  });
});

test('rows come back from every kind of store as they were', async () => {
  const [first, last] = [sqlite(), sqlite()];
  const store = await open(first);
  await store.put('odd', 'k\0é', 'enc1:\0😀\n', { expiresAt: Date.now() + 3_600_000, tags: ['a"\t', 'b'] });
  await times(600, (index) => store.put('many', `k${index}`, `${index}`));
  await chain(first, ...(await everyKind()), last);
  expect(await contentsOf(last)).toEqual(await contentsOf(first));
});

describe.each(Object.keys(NEW_STORE))('as a target, %s', (type) => {
  test('is taken by one of two copies at once, and is then in use', async () => {
    const [sources, target] = [[sqlite(), sqlite()], await NEW_STORE[type]()];
    for (const [which, source] of sources.entries()) {
      const store = await open(source);
      await times(50, (index) => store.put('things', `${which}-${index}`, ''));
    }
    const results = await Promise.all(
      sources.map((source) => narthex(['store', 'copy', fileFor(source), fileFor(target)])),
    );
    const codes = results.map(({ code }) => code);
    expect(codes, JSON.stringify(results)).toEqual(codes[0] === 0 ? [0, 1] : [1, 0]);
    expect(results[codes.indexOf(1)].stderr).toMatch(/another copy|in use/);
    expect(await contentsOf(target)).toEqual(await contentsOf(sources[codes.indexOf(0)]));

    expect((await copy(sources[0], target)).stderr).toMatch(/the target is in use.* and (drop|delete|run) /);
    expect((await copy(target, target)).stderr).toContain('the target is the source itself');
  });
});

test('a copy that was killed is not served, and the next run finishes it', async () => {
  const [source, target] = [sqlite(), NEW_STORE.redis()];
  const store = await open(source);
  await times(20_000, (index) => store.put('things', `k${index}`, ''));
  const args = ['store', 'copy', fileFor(source), fileFor(target)];
  const child = spawn(process.execPath, [NARTHEX, ...args], { stdio: 'ignore' });
  atEnd(() => child.kill('SIGKILL'));
  const holdsFirstRow = () => redis.cli('hexists', `${target.config.keyPrefix}{things}:rows`, 'k0');
  await expect.poll(holdsFirstRow, { timeout: 30_000, interval: 10 }).toBe('1');
  child.kill('SIGKILL');
  await once(child, 'exit');

  expect(await narthex(['serve', fileFor(target)])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('a copy into this store is under way or broke off'),
  });
  await store.take('things', 'k0');
  expect(await narthex(args)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('waiting up to 10 s'),
  });
  expect(await contentsOf(target)).toEqual(await contentsOf(source));
});
