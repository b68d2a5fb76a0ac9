import { existsSync, symlinkSync } from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { storageSection } from '../../src/store/config.ts';
import { copyStore } from '../../src/store/copy/copy-store.ts';
import { createLogger } from '../../src/telemetry/logger.ts';
import { dexClient } from '../grpc/support.ts';
import { contentsOf, copy, fileFor } from '../store/copy-support.ts';
import { bytesOnDisk, KEY, open, openRaw, OTHER_KEY, sqlite, times } from '../store/support.ts';
import { client, REDIRECT_URI, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { narthex } from '../support/cli.ts';
import { freePort } from '../support/ports.ts';
import { newcomer, OFFLINE, run, startWithIdp } from '../support/users.ts';

afterEach(() => void vi.useRealTimers());

const refused = (text) => ({ code: 1, stdout: '', stderr: expect.stringContaining(text) });
const UNFINISHED = 'a copy into this store is under way or broke off';
const serveOn = (storage) => startBroker(() => ({ storage, enablePasswordDB: true }));

/** A store with the rows `a` and `b` of `things`. */
async function filled(more = {}) {
  const storage = sqlite(more);
  const store = await open(storage);
  for (const key of ['a', 'b']) await store.put('things', key, `value of ${key}`);
  return { storage, store };
}

/** A copy that runs `step` just before its end. */
const copyWith = (from, to, step) =>
  copyStore(storageSection.parse(from), storageSection.parse(to), {
    log: createLogger({ level: 'error', format: 'text', excludeFields: [] }, process.stderr),
    env: {},
    tell: () => undefined,
    beforeComplete: step,
  });

test('tokens, sessions, keys, a disabled user and a client made over gRPC all work on the target', async () => {
  const [from, to] = [sqlite({ encryptionKey: KEY }), sqlite({ encryptionKey: OTHER_KEY })];
  const grpcPort = await freePort();
  const on = (storage) => () => ({ storage, sessions: {}, grpc: { addr: `127.0.0.1:${grpcPort}` } });
  const broker = await startWithIdp(on(from));
  const keys = async () => (await fetch(`${broker.issuer}/keys`)).json();
  const [mira, dora, browser] = [newcomer(), newcomer(), new Browser()];
  await dexClient(grpcPort).CreateClient({
    client: { id: 'made', secret: 's', redirectUris: [REDIRECT_URI] },
  });
  await broker.signIn(dora);
  expect((await run('users', 'disable', broker.file, dora.email)).code).toBe(0);
  const { tokens, claims, refresh } = await broker.signIn(mira, { scope: OFFLINE, browser });
  const published = await keys();
  await broker.stop();
  const before = await contentsOf(from);

  const result = await narthex(['store', 'copy', broker.file, fileFor(to)]);
  expect(result).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^Copied \d+ rows from sqlite3 to sqlite3\./),
    stderr: expect.stringMatching(/^copying: 0 of \d+ rows\n/),
  });
  expect(await contentsOf(from)).toEqual(before);

  await broker.reload(on(to));
  await broker.restart();
  expect(await keys()).toEqual(published);
  expect((await broker.app.userinfo(tokens.access_token)).body.sub).toBe(claims.sub);
  expect((await refresh()).claims.sub).toBe(claims.sub);
  expect((await broker.app.signIn({ prompt: 'none' }, browser)).claims.sid).toBe(claims.sid);
  expect((await new TestApp(broker.issuer, 'made', 's').signIn()).claims.aud).toBe('made');
  expect((await broker.signIn(dora)).outcome).toBe('user_disabled');
  expect(await contentsOf(from)).toEqual(before);
});

test('rows keep their expiry and tags, and get the key of each target', async () => {
  const { storage, store } = await filled();
  await store.put('things', 'odd\0', 'enc1:é\0', { expiresAt: Date.now() + 3_600_000, tags: ['t', 'u'] });
  await times(300, (index) => store.put('many', `k${index}`, `${index}`));
  const [sealed, clear] = [sqlite({ encryptionKey: KEY }), sqlite()];
  expect((await copy(storage, sealed)).stdout).toContain('Copied 303 rows');
  expect(bytesOnDisk(sealed).includes('value of a')).toBe(false);
  await expect(open({ ...sealed, encryptionKey: undefined })).rejects.toMatchObject({ code: 'store_key' });
  expect((await copy(sealed, clear)).code).toBe(0);
  expect(await contentsOf(clear)).toEqual(await contentsOf(storage));
});

test('only the secrets of storage are needed', async () => {
  const { storage } = await filled();
  const unset = { staticClients: [client({ secret: undefined, secretEnv: 'UNSET_APP_SECRET' })] };
  const copyTo = (target) => run('store', 'copy', fileFor(storage, unset), fileFor(target, unset));
  expect(await copyTo(sqlite({ encryptionKey: '$UNSET_STORE_KEY' }))).toMatchObject(
    refused('UNSET_STORE_KEY'),
  );
  expect((await copyTo(sqlite())).code).toBe(0);
});

describe('is refused', () => {
  test('for a memory store', async () => {
    const { storage } = await filled();
    expect(await copy({ type: 'memory' }, sqlite())).toMatchObject(refused('the source is a memory store'));
    const target = { type: 'sqlite3', config: { file: ':memory:' } };
    expect(await copy(storage, target)).toMatchObject(refused('the target is a memory store'));
  });

  test('for a source that is missing, is empty or has another key, and makes no target', async () => {
    const [{ storage }, empty, target] = [await filled({ encryptionKey: KEY }), sqlite(), sqlite()];
    expect(await copy(empty, target)).toMatchObject(refused('the source: there is no Narthex store'));
    await open(empty);
    expect(await copy(empty, target)).toMatchObject(refused('the source holds no rows'));
    expect(await copy({ ...storage, encryptionKey: OTHER_KEY }, target)).toMatchObject(
      refused('the source: the store holds rows encrypted with another key'),
    );
    expect(existsSync(target.config.file)).toBe(false);
  });

  test('for the same store under another name', async () => {
    const [{ storage }, link] = [await filled(), sqlite()];
    symlinkSync(storage.config.file, link.config.file);
    expect(await copy(storage, link)).toMatchObject(refused('the target is the source itself'));
  });

  test.each([
    ['that a server has opened', (target) => open({ ...target, encryptionKey: KEY })],
    ['that holds a row', async (target) => (await openRaw(target)).put('things', 'a', 'value of a')],
    ['of a finished copy', async (target) => copy((await filled()).storage, target)],
  ])('for a target %s, which stays as it is', async (_, use) => {
    const target = sqlite({ encryptionKey: OTHER_KEY });
    await use(target);
    const before = await contentsOf(target);
    const result = await copy((await filled()).storage, target);
    expect(result).toMatchObject(refused('the target is in use'));
    expect(result.stderr).toContain('drop the tables named narthex_*');
    expect(await contentsOf(target)).toEqual(before);
  });
});

test('a copy that broke off is not served, and the next run finishes it from the source as it then is', async () => {
  const [{ storage, store }, target] = [await filled({ encryptionKey: KEY }), sqlite()];
  const raw = await openRaw(storage);
  await raw.put('things', 'moved', (await raw.get('things', 'a')).value);
  expect(await copy(storage, { ...target, encryptionKey: OTHER_KEY })).toMatchObject(
    refused(`the source's row "moved": a row of things was changed or moved`),
  );
  const left = await contentsOf(target);
  expect(left.things).toHaveLength(2);
  // Release 0.1.0 knows only the record of keys.
  expect(left.narthex_store[0].value).toContain('"current":"unfinished-copy"');
  await expect(serveOn(target)).rejects.toThrow(UNFINISHED);
  expect(await run('users', 'list', fileFor(target))).toMatchObject(refused(UNFINISHED));
  expect(await copy(target, sqlite())).toMatchObject(refused(`the source: ${UNFINISHED}`));

  for (const key of ['moved', 'a']) await raw.take('things', key);
  await store.put('things', 'b', 'changed');
  expect((await copy(storage, target)).code).toBe(0);
  expect(await (await open(target)).list('things')).toMatchObject([{ key: 'b', value: 'changed' }]);
});

describe('during a copy', () => {
  test('a server and a second copy are refused, and the last step writes with the key of the target', async () => {
    const [{ storage }, target] = [
      await filled({ encryptionKey: KEY }),
      sqlite({ encryptionKey: OTHER_KEY }),
    ];
    await copyWith(storage, target, async (destination) => {
      await expect(serveOn(target)).rejects.toThrow(UNFINISHED);
      expect(await copy(storage, target)).toMatchObject(refused('another copy is writing to the target'));
      await destination.put('things', 'c', 'value of c');
    });
    expect(await (await open(target)).get('things', 'c')).toMatchObject({ value: 'value of c' });
  });

  test.each([
    ['added', (store) => store.put('other', 'c', '', { expiresAt: Date.now() + 60_000 })],
    ['changed', (store) => store.put('things', 'a', 'spent')],
    ['deleted', (store) => store.take('things', 'a')],
  ])('a row that is %s in the source makes it fail', async (_, change) => {
    const [{ storage, store }, target] = [await filled(), sqlite()];
    await expect(copyWith(storage, target, () => change(store))).rejects.toThrow('the source changed');
    await expect(open(target)).rejects.toMatchObject({ code: 'store_incomplete' });
  });

  test('a row that expires is no change', async () => {
    const { storage, store } = await filled();
    await store.put('things', 'brief', '', { expiresAt: Date.now() + 60_000 });
    expect(await copyWith(storage, sqlite(), () => vi.setSystemTime(Date.now() + 60_000))).toBe(3);
  });

  test('one that has lost the target in a long pause writes no more', async () => {
    const [{ storage }, target] = [await filled(), sqlite()];
    const paused = copyWith(storage, target, async (destination) => {
      await (await openRaw(target)).put('narthex_store', 'status', '"in-use"');
      vi.setSystemTime(Date.now() + 10_000);
      await destination.put('things', 'late', '');
    });
    await expect(paused).rejects.toThrow('a server or another copy has taken the target');
    const { things, narthex_store } = await contentsOf(target);
    expect(things.map(({ key }) => key)).toEqual(['a', 'b']);
    expect(narthex_store).toContainEqual({ key: 'status', value: '"in-use"', tags: [] });
  });
});
