import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { beforeAll, describe, expect, test } from 'vitest';
import { entriesOf, open, openRaw, times, unavailable } from '../store/support.ts';
import { atEnd } from '../support/cleanup.ts';
import { postgres, startPgBouncer, startPostgres } from './support/postgres.ts';

const PATIENTLY = { timeout: 30_000 };

let server;
// Left to itself, this server would lose the last ten seconds in a crash, and it never updates its statistics.
beforeAll(async () => {
  server = await startPostgres(['synchronous_commit=off', 'wal_writer_delay=10s', 'autovacuum=off']);
});

async function emptyStore(keys = {}) {
  const database = await server.database();
  const sessions = async () =>
    (
      await server.admin('SELECT pid FROM pg_stat_activity WHERE datname = $1 AND usename = $2', [
        database.config.database,
        database.config.user,
      ])
    ).length;
  return { ...database, sessions, store: await openRaw(postgres({ ...database.config, ...keys })) };
}

const keysOf = (rows) => rows.map(({ key }) => key);

describe('rows', () => {
  test('may have keys and tags too long for an index, and still come in order', async () => {
    const { store } = await emptyStore();
    const [long, tag] = [randomBytes(5000).toString('hex'), randomBytes(5000).toString('hex')];
    const ends = ['', '\0', 'a', 'b', 'c', 'd', 'é'];
    const keys = [
      ...[511, 512, 513].map((length) => long.slice(0, length)),
      ...ends.map((end) => long + end),
    ];
    await times(keys.length, (index) => store.put('c', keys[index], `${index}`, { tags: [tag] }));

    for (const [index, after] of keys.entries()) {
      expect((await store.get('c', after)).value).toBe(`${index}`);
      for (const by of [{}, { tag }]) {
        expect(keysOf(await store.list('c', { ...by, offset: index }))).toEqual(keys.slice(index));
        expect(keysOf(await store.list('c', { ...by, after, offset: 2 }))).toEqual(keys.slice(index + 3));
        expect(keysOf(await store.list('c', { ...by, after, limit: 2 }))).toEqual(
          keys.slice(index + 1, index + 3),
        );
      }
    }
    expect(keysOf(await entriesOf(store, 'c'))).toEqual(keys);
    expect([await store.count('c', tag), await store.count('c', `${tag}x`)]).toEqual([keys.length, 0]);
    expect([await store.increment(long, 1, 9000), await store.increment(`${long}x`, 2, 9000)]).toMatchObject([
      { count: 1 },
      { count: 2 },
    ]);
  });

  test('keep only the tags of the last of competing writers', async () => {
    const { store, query } = await emptyStore();
    await times(100, (index) => store.put('c', 'k', `${index}`, { tags: [`${index}`, 'all'] }));
    const { value } = await store.get('c', 'k');
    expect(await store.count('c', value)).toBe(1);
    expect(await query('SELECT FROM narthex_tags')).toHaveLength(2);
    await store.take('c', 'k');
    expect(await query('SELECT FROM narthex_tags')).toEqual([]);
  });

  test('do not inherit the tags of rows that were truncated', async () => {
    const { store, query } = await emptyStore();
    await store.put('c', 'k', '', { tags: ['old'] });
    await query('TRUNCATE narthex_rows');
    await store.put('c', 'k', '', { tags: ['new'] });
    expect([await store.count('c', 'old'), await store.count('c', 'new')]).toEqual([0, 1]);
  });

  test.each(['', 'ANALYZE'])('are found without reading their collection %s', async (analyze) => {
    const { store, query } = await emptyStore();
    await store.put('c', 'first', '', { tags: ['rare', 'common'] });
    await query(`INSERT INTO narthex_rows SELECT 'c', key, '', key, 'v', 9e12, '{common}', ''
      FROM generate_series(1, 10000) number, convert_to('k' || number, 'UTF8') key; ${analyze}`);
    const rowsRead = async () => {
      await server.dropConnections();
      const sql = 'SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0)) FROM pg_stat_user_tables';
      return Number((await query(sql))[0].sum);
    };

    const before = await rowsRead();
    expect(await store.get('c', 'k5')).toBeDefined();
    expect(await store.count('c', 'rare')).toBe(1);
    expect(await store.list('c', { tag: 'rare', limit: 5 })).toHaveLength(1);
    expect(await store.list('c', { tag: 'common', after: 'k5', limit: 5 })).toHaveLength(5);
    expect(await store.list('c', { after: 'k5', limit: 5 })).toHaveLength(5);
    expect(await store.collections()).toEqual(['c']);
    await store.put('c', 'k5', '', { tags: ['other'] });
    await store.sweep();
    expect((await rowsRead()) - before).toSatisfy((rows) => rows > 0 && rows < 300);
  });

  test('are swept by replicas at once, which pass over a row that is being renewed', async () => {
    const { store, config, query, hold } = await emptyStore();
    await query(`INSERT INTO narthex_rows SELECT 'c', key, '', key, 'v', 1, '{t}', ''
      FROM generate_series(1, 3000) number, convert_to('k' || number, 'UTF8') key`);
    await store.increment('over', 1, -1);
    const commit = await hold("UPDATE narthex_rows SET expires_at = 9e12 WHERE key = 'k7'");
    await Promise.all([store, await openRaw(postgres(config))].map((replica) => replica.sweep()));
    await commit();
    expect(keysOf(await store.list('c', { tag: 't' }))).toEqual(['k7']);
    const left = (table) => query(`SELECT FROM narthex_${table}`).then((rows) => rows.length);
    expect([await left('rows'), await left('tags'), await left('counters')]).toEqual([1, 1, 0]);
  });

  test('outlive a crash, though the server has synchronous_commit off', async () => {
    const { store } = await emptyStore();
    await store.put('c', 'spent', '');
    await store.put('c', 'kept', '');
    await store.take('c', 'spent');
    await store.flush();
    await server.stop();
    await server.start();
    expect(keysOf(await store.list('c'))).toEqual(['kept']);
  });

  test('are neither confirmed nor seen while a synchronous standby lacks them', async () => {
    const { store, query } = await emptyStore();
    const waitFor = async (names) => {
      await server.admin(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
      await server.admin('SELECT pg_reload_conf()');
    };
    await waitFor('absent');
    let turn = 0;
    const write = () => store.put('c', `${++turn}`, '').catch((error) => error);
    await expect.poll(write, PATIENTLY).toMatchObject(unavailable('store_down', /no answer within 3 s/));
    expect(await store.get('c', `${turn}`)).toBeUndefined();
    await waitFor('');
    await expect.poll(() => query('SELECT FROM narthex_rows'), PATIENTLY).toHaveLength(turn);
  });
});

describe('connections', () => {
  test('carry a call in one round trip, and never again when its answer is lost', async () => {
    const { config } = await server.database();
    const wire = { sent: 0, losesAnswer: false };
    const relay = createServer((near) => {
      const far = connect(server.port, '127.0.0.1');
      for (const [one, other] of [
        [near, far],
        [far, near],
      ])
        one.on('error', () => undefined).on('close', () => other.destroy());
      near.on('data', () => wire.sent++).pipe(far);
      far.on('data', (answer) => (wire.losesAnswer ? near.destroy() : near.write(answer)));
    }).listen(0, '127.0.0.1');
    atEnd(() => relay.close());
    await once(relay, 'listening');
    const store = await open(postgres({ ...config, port: relay.address().port }));

    wire.sent = 0;
    const version = await store.put('c', 'k', '1', { tags: ['a'], ifVersion: null });
    await store.put('c', 'k', '2', { tags: ['b'], ifVersion: version });
    await store.list('c', { tag: 'b' });
    await store.take('c', 'k');
    await store.flush();
    expect(wire.sent).toBe(4);

    wire.losesAnswer = true;
    await expect(store.increment('hits', 1, 600_000)).rejects.toMatchObject(unavailable('store_down'));
    wire.losesAnswer = false;
    expect((await store.increment('hits', 0, 600_000)).count).toBe(1);
  });

  test('leave nothing behind in the sessions that PgBouncer shares', async () => {
    const { config } = await server.database();
    const bouncer = await startPgBouncer(config);
    const store = await open(postgres(bouncer.config));
    await times(30, (index) => (index % 2 ? store.put('c', 'k', '') : store.list('c')));
    const changed =
      "SELECT name FROM pg_settings WHERE name ~ '^(statement_timeout|enable_sort|jit|synchronous_commit|transaction_isolation)$' AND setting <> reset_val";
    expect((await times(6, () => bouncer.query(changed))).flat()).toEqual([]);
    expect(await bouncer.query("SELECT FROM pg_locks WHERE locktype = 'advisory'")).toEqual([]);
  });

  test('that are dropped while idle fail no call', async () => {
    const { store } = await emptyStore();
    await times(20, () => store.get('c', 'k'));
    await server.dropConnections();
    await expect.poll(() => store.logs.filter(({ msg }) => msg.includes('idle connection'))).not.toEqual([]);
    expect(await store.put('c', 'k', '')).toBeDefined();
  });

  test.each([
    [{}, 5],
    [{ maxOpenConns: 2 }, 2],
    [{ maxOpenConns: 8, maxIdleConns: 3 }, 3],
    [{ maxIdleConns: -1 }, 0],
    [{ connMaxLifetime: 1 }, 0],
    [{ connMaxLifetime: 300_000_000_000, connectionTimeout: 0, maxOpenConns: 0 }, 5],
  ])('with %j number %i after a burst', async (keys, number) => {
    const { store, sessions } = await emptyStore(keys);
    await times(50, () => store.get('c', 'k'));
    await expect.poll(sessions, { timeout: 20_000 }).toBe(number);
  });

  test('that are all held up fail every call, whatever connectionTimeout allows', async () => {
    const { store, hold, sessions } = await emptyStore({ maxOpenConns: 1, connectionTimeout: 600 });
    const release = await hold('LOCK narthex_rows');
    const failures = await times(100, () => store.put('c', 'k', '').catch((error) => error));
    expect(failures).toMatchObject(Array(100).fill(unavailable('store_down')));
    expect(failures[0].message).toContain('another session holds a lock');
    expect(failures[99].message).toContain('all of maxOpenConns are busy');
    await release();
    await expect.poll(() => store.put('c', 'k', '').catch(() => undefined), PATIENTLY).toBeDefined();
    await store.close();
    await expect.poll(sessions, PATIENTLY).toBe(0);
  });

  test('to a silent server end a start after connectionTimeout, and do not hold up a stop', async () => {
    const { store, config } = await emptyStore();
    server.signal('SIGSTOP');
    const failure = await open(postgres({ ...config, connectionTimeout: 1 })).catch((error) => error);
    await store.close();
    server.signal('SIGCONT');
    expect(failure).toMatchObject(unavailable('store_down', /the server does not answer/));
  });
});
