import fc from 'fast-check';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { storedKey } from '../../src/store/secrets.ts';
import { Table } from '../../src/store/table.ts';
import { followModel, steps } from './model.ts';
import { entriesOf, open, openRaw, times } from './support.ts';

const pass = (ms) => vi.setSystemTime(Date.now() + ms);
const keysOf = (rows) => rows.map(({ key }) => key);

/** What every store must do. `makeStorage` gives a `storage` section that leads to an empty store. */
export function describeConformance(title, makeStorage) {
  describe(`${title} as a store`, () => {
    let storage, store;
    /** A second connection, where the backend has such a thing. */
    let other;
    const either = (index) => (index % 2 ? store : other);

    beforeAll(async () => {
      storage = await makeStorage();
      store = await open(storage);
      other = storage.type === 'memory' ? store : await open(storage);
    });
    beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
    afterEach(() => void vi.useRealTimers());

    test('keeps collections apart', async () => {
      await store.put('a', 'b:c', '1', { tags: ['t'] });
      await store.put('a:b', 'c', '2', { tags: ['t'] });
      expect(await other.list('a', { tag: 't' })).toMatchObject([{ key: 'b:c', value: '1' }]);
      expect(await other.get('a', 'c')).toBeUndefined();
      expect(await other.count('never-used')).toBe(0);
    });

    test('returns a large value as it was', async () => {
      const value = 'é\0😀\n'.repeat(100_000);
      await store.put('large', 'k', value);
      expect((await other.get('large', 'k')).value === value).toBe(true);
    });

    test('finds a row by a key and a tag that are not valid Unicode', async () => {
      await store.put('broken', 'k\ud800', '1', { tags: ['t\udc00'] });
      expect(await other.count('broken', 't\udc00')).toBe(1);
      expect(await other.take('broken', 'k\ud800')).toMatchObject({ value: '1' });
      expect(await other.count('broken', 't\udc00')).toBe(0);
    });

    test('hides a row from the moment it expires, swept or not', async () => {
      const version = await store.put('expiry', 'k', '1', { expiresAt: Date.now() + 1000, tags: ['t'] });
      pass(999);
      expect(await other.get('expiry', 'k')).toEqual({ key: 'k', value: '1', version });
      pass(1);
      expect(await other.get('expiry', 'k')).toBeUndefined();
      expect(await other.put('expiry', 'k', '2', { ifVersion: version })).toBeUndefined();
      expect(await other.take('expiry', 'k')).toBeUndefined();
      expect(await other.list('expiry', { tag: 't' })).toEqual([]);
      expect(await other.put('expiry', 'k', '3', { ifVersion: null })).toBeDefined();
      expect(await other.count('expiry', 't')).toBe(0);
    });

    test('does not reuse the version of a deleted row', async () => {
      const version = await store.put('versions', 'k', 'same');
      await store.take('versions', 'k');
      await other.put('versions', 'k', 'same');
      expect(await store.take('versions', 'k', version)).toBeUndefined();
    });

    test('gives a raced row to exactly one taker', async () => {
      await store.put('codes', 'k', 'code');
      const taken = await times(20, (index) => either(index).take('codes', 'k'));
      expect(taken.filter(Boolean)).toMatchObject([{ value: 'code' }]);
    });

    test.each(['absent', 'present'])('lets exactly one raced write replace a row that is %s', async (key) => {
      const ifVersion = key === 'absent' ? null : await store.put('races', key, 'old');
      const versions = await times(20, (index) => either(index).put('races', key, `${index}`, { ifVersion }));
      expect(versions.filter(Boolean)).toHaveLength(1);
      expect((await store.get('races', key)).value).toBe(`${versions.findIndex(Boolean)}`);
    });

    test('loses none of competing updates', async () => {
      await times(30, (index) => new Table(either(index), 'sums').update('k', (sum = 0) => sum + 1));
      expect(await new Table(store, 'sums').get('k')).toBe(30);
    });

    test('gives racing first starts the same key', async () => {
      expect(new Set(await times(6, (index) => storedKey(either(index), 'cookies'))).size).toBe(1);
    });

    test('counts within a window that starts at first use', async () => {
      const expiresAt = Date.now() + 60_000;
      const counters = await times(20, (index) => either(index).increment('hits', 1, 60_000));
      expect(new Set(counters.map(({ count }) => count)).size).toBe(20);
      pass(59_999);
      expect(await store.increment('hits', -5, 60_000)).toEqual({ count: 15, expiresAt });
      pass(1);
      expect(await other.increment('hits', 0, 60_000)).toEqual({ count: 0, expiresAt: expiresAt + 60_000 });
    });

    test('gives the headings of live rows, the nearest to expiry first', async () => {
      const tags = ['a"b\\', 't'];
      await store.put('headings', '"lasting"', '', { tags });
      await store.put('headings', 'gone', '', { expiresAt: Date.now() + 1, tags });
      await store.put('headings', 'söön', '', { expiresAt: Date.now() + 2 });
      pass(1);
      expect(await other.headings('headings')).toEqual([
        { key: 'söön', tags: [] },
        { key: '"lasting"', tags },
      ]);
    });

    test('gives every live row with its expiry and tags, also while they are being deleted', async () => {
      const backend = await openRaw(storage);
      const rows = [
        { key: '', value: 'é\0\n', tags: ['a"b\\\t,', 't'] },
        { key: 'k\0', value: '', expiresAt: Date.now() + 2, tags: [] },
        ...Array.from({ length: 600 }, (_, index) => ({ key: `k${1000 + index}`, value: '1', tags: [] })),
      ];
      await Promise.all(
        rows.map(({ key, value, ...options }) => backend.put('entries', key, value, options)),
      );
      await backend.put('entries', 'gone', '', { expiresAt: Date.now() + 1 });
      pass(1);
      expect(await backend.collections()).toContain('entries');
      expect(await entriesOf(backend, 'entries')).toStrictEqual(rows);
      const takes = [];
      for await (const { key } of backend.entries('entries')) takes.push(backend.take('entries', key));
      await Promise.all(takes);
      expect(await entriesOf(backend, 'entries')).toEqual([]);
    });

    test('sweeps expired rows for good, and no others', async () => {
      await times(600, (index) => store.put('sweep', `k${index}`, '', { expiresAt: Date.now() + 10 }));
      await store.put('sweep', 'later', '', { expiresAt: Date.now() + 11 });
      pass(10);
      await other.sweep();
      pass(-10);
      expect(keysOf(await store.list('sweep'))).toEqual(['later']);
    });

    test('holds a table near its capacity, at the cost of the oldest rows of the source that has most', async () => {
      const capacity = { rows: 50, sourceOf: ({ source }) => source };
      const table = new Table(store, 'abandoned', { capacity, expiresAt: ({ end }) => end });
      const sourceAt = (index) => (index < 10 ? 'office' : index < 20 ? `home ${index}` : 'flood');
      for (let index = 0; index <= 300; index++) {
        await table.put(`k${1000 + index}`, { source: sourceAt(index), end: Date.now() + 1000 + index });
      }
      const kept = [...Array(301).keys()].filter((index) => index < 20 || index >= 270);
      expect(keysOf(await table.list())).toEqual(kept.map((index) => `k${1000 + index}`));
    });

    test('scans more rows than one page, in order', async () => {
      const table = new Table(store, 'scan', { tags: (value) => (value % 10 ? ['most'] : []) });
      await times(700, (index) => table.put(`k${1000 + index}`, index));
      const seen = [];
      for await (const { value } of table.scan('most')) seen.push(value);
      expect(seen).toEqual([...Array(700).keys()].filter((value) => value % 10));
      expect(await table.list({ tag: 'most', offset: 629, limit: 5 })).toMatchObject([{ value: 699 }]);
    });

    test('agrees with a plain model on any sequence of calls', async () => {
      let run = 0;
      const property = fc.asyncProperty(steps, (plan) => followModel(store, `model${run++}`, plan));
      await fc.assert(property, { seed: 1, numRuns: 20 });
    });
  });
}
