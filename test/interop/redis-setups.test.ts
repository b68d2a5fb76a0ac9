import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { describeKeyChange } from '../store/key-change.ts';
import { open, times, unavailable } from '../store/support.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { DURABLE, startCluster, startRedis, startSentinel, untilReplicated } from './support/redis.ts';

const PATIENTLY = { timeout: 40_000, interval: 100 };

const connect = (config, options) => open({ type: 'redis', config }, options);
const refusal = (config, why, code = 'store_down') =>
  expect(connect(config)).rejects.toMatchObject(unavailable(code, why));

/** Uses every command that the store knows. */
async function expectWorking(config) {
  const store = await connect(config);
  await store.put('c', 'k', 'v', { tags: ['t'] });
  await times(2, () => store.increment('hits', 1, 60_000));
  await store.sweep();
  expect(await store.list('c', { tag: 't' })).toEqual([await store.get('c', 'k')]);
  expect(await store.take('c', 'k')).toMatchObject({ value: 'v' });
  await store.close();
}

let shared;
let prefixes = 0;
const fresh = () => ({ url: shared.url, keyPrefix: `p${prefixes++}:` });
beforeAll(async () => void (shared = await startRedis(DURABLE)));

describeKeyChange('Redis', () => ({ type: 'redis', config: fresh() }));

describe('opening', () => {
  test('prefixes and databases keep brokers apart', async () => {
    const config = fresh();
    await (await connect(config)).put('c', 'k', 'v');
    const count = async (more) => (await connect({ ...config, ...more })).count('c');
    expect(await count({})).toBe(1);
    expect([await count(fresh()), await count({ db: 1 }), await count({ url: `${shared.url}/2` })]).toEqual([
      0, 0, 0,
    ]);
  });

  test('a database that the server lacks is refused', () => refusal({ ...fresh(), db: 99 }, /out of range/));

  test('a server that is not there is named, without the password', async () => {
    const address = `127.0.0.1:${await freePort()}`;
    await refusal(
      { url: `redis://:hunter2@${address}` },
      /^cannot use Redis at [\d.:]+: connect ECONNREFUSED [\d.:]+$/,
    );
    await refusal({ sentinels: [address], name: 'main' }, /sentinels are unreachable/);
    await refusal({ cluster: [address] }, /ECONNREFUSED/);
  });

  test('a newer format is refused untouched', async () => {
    await shared.cli('set', 'newer:format', 2);
    await refusal({ url: shared.url, keyPrefix: 'newer:' }, /format 2/, 'store_format');
    expect(await shared.cli('keys', 'newer:*')).toBe('newer:format');
  });

  test('a command beside a server makes no store', async () => {
    const config = fresh();
    await expect(connect(config, { mustExist: true })).rejects.toMatchObject(unavailable('store_missing'));
    await (await connect(config)).put('c', 'k', 'v');
    expect(await (await connect(config, { mustExist: true })).count('c')).toBe(1);
  });

  test.each([
    [DURABLE, []],
    [[...DURABLE, 'maxmemory-policy allkeys-lru'], [/may evict tokens/]],
    [[...DURABLE, 'maxmemory-policy volatile-ttl'], [/may evict rate limits/]],
    [['save ""'], [/keeps nothing on disk/]],
    [[], [/at most snapshots/]],
    [['rename-command CONFIG ""'], [/at most snapshots/]],
  ])('the settings %j warn of %s', async (settings, warnings) => {
    const { logs } = await connect({ url: (await startRedis(settings)).url });
    expect(logs).toMatchObject(warnings.map((text) => ({ level: 'WARN', msg: expect.stringMatching(text) })));
  });
});

test('a sweep leaves nothing of expired rows, and counters expire by themselves', async () => {
  const config = fresh();
  const store = await connect(config);
  await times(300, (index) => store.put('c', `${index}`, 'v', { expiresAt: 1, tags: ['t', `${index}`] }));
  await store.increment('hits', 1, 20);
  await (await connect(config)).sweep();
  const left = async () => (await shared.cli('keys', `${config.keyPrefix}*`)).split('\n').toSorted();
  const own = ['collections', 'format', ...['expiry', 'keys', 'rows'].map((key) => `{narthex_store}:${key}`)];
  await expect.poll(left, PATIENTLY).toEqual(own.map((key) => config.keyPrefix + key));
});

describe('ACLs', () => {
  const manual = readFileSync(new URL('../../docs/storage.md', import.meta.url), 'utf8');
  const rule = /^user narthex .*$/m.exec(manual)[0].replace('PASSWORD', 'p@ss/word');

  test("the manual's user can do all that is needed, and a wrong password or prefix is named", async () => {
    const { address, url } = await startRedis(['user default off', rule]);
    await expectWorking({ url: `redis://narthex:p%40ss%2Fword@${address}/1` });
    const user = { url, username: 'narthex', password: 'p@ss/word' };
    await expectWorking(user);
    await refusal({ ...user, password: 'wrong' }, /WRONGPASS/);
    await refusal({ url }, /NOAUTH/);
    await refusal({ ...user, keyPrefix: 'other:' }, /NOPERM/);
  });

  test('sentinels have credentials of their own', async () => {
    const sentinelSettings = ['user watcher on >secret &* +@all'];
    const { config } = await startSentinel({ settings: [rule], sentinelSettings });
    const users = { username: 'narthex', password: 'p@ss/word', sentinelUsername: 'watcher' };
    await expectWorking({ ...config, ...users, sentinelPassword: 'secret', waitForReplicas: 1 });
    await refusal({ ...config, ...users, sentinelPassword: 'wrong' }, /WRONGPASS/);
    await refusal({ ...config, name: 'typo' }, /"typo".*No such master/);
  });

  test('a cluster takes the same user', async () => {
    const { config, servers } = await startCluster();
    for (const server of servers) await server.cli('acl', 'setuser', ...rule.split(' ').slice(1));
    await expectWorking({ ...config, username: 'narthex', password: 'p@ss/word' });
    await refusal({ ...config, username: 'narthex', password: 'wrong' }, /WRONGPASS/);
  });
});

describe('TLS', () => {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(scratchFolder(), name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis -days 1';
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1,DNS:redis.test'];
  execFileSync('openssl', [...request.split(' '), ...names, '-out', cert, '-keyout', key], { stdio: 'pipe' });
  const served = { tls: { ca: cert, cert, key } };
  const tls = { caFile: cert, certFile: cert, keyFile: key };

  test('a single server is verified, and shown a client certificate', async () => {
    const { address, url } = await startRedis([], served);
    await expectWorking({ url: `rediss://${address}`, tls });
    await expectWorking({ url, tls: { ...tls, serverName: 'redis.test' } });
    await refusal({ url: `rediss://${address}` }, /self-signed/);
    await refusal({ url, tls: true }, /self-signed/);
    await refusal({ url, tls: { ...tls, serverName: 'other.test' } }, /altnames/);
    await refusal({ url, tls: { caFile: cert } }, /certificate required|closed|ECONNRESET|EPIPE/);
  });

  test('covers sentinels', async () => expectWorking({ ...(await startSentinel(served)).config, tls }));

  test('covers a cluster', async () => {
    const { config } = await startCluster(served);
    await expectWorking({ ...config, tls });
    await refusal({ ...config, tls: true }, /self-signed/);
  });
});

describe('waitForReplicas', () => {
  test('a write that no replica has is refused, and a confirmed one outlives the primary', async () => {
    const group = await startSentinel();
    const [primary, replica] = group.servers;
    const store = await connect({ ...group.config, waitForReplicas: 1 });
    await store.put('c', 'confirmed', 'v');

    replica.signal('SIGSTOP');
    await expect(store.put('c', 'lonely', 'v')).rejects.toMatchObject(
      unavailable('store_unreplicated', /0 replicas/),
    );
    expect(await store.get('c', 'confirmed')).toBeDefined();
    replica.signal('SIGCONT');

    await group.failOver();
    await expect.poll(() => store.get('c', 'confirmed'), PATIENTLY).toMatchObject({ value: 'v' });
    await primary.start();
    await primary.cli('replicaof', '127.0.0.1', replica.port);
    await untilReplicated(replica, 1);
    await expect.poll(() => store.put('c', 'after', 'v'), PATIENTLY).toBeDefined();
  });

  test('in a cluster, the node that took the write is asked, and its replica can take over', async () => {
    const cluster = await startCluster();
    const { config, servers } = cluster;
    // A first start writes, and no node has a replica yet.
    await connect(config);
    const store = await connect({ ...config, waitForReplicas: 1 });
    const replica = await cluster.addReplica(servers[1]);
    const outcomes = await times(12, (index) =>
      store.put(`c${index}`, 'k', 'v').then(
        () => 'kept',
        ({ code }) => code,
      ),
    );
    const held = (await replica.cli('keys', '*:rows')).split('\n');
    expect(outcomes).toContain('kept');
    expect(outcomes).toEqual(
      outcomes.map((_, index) => (held.includes(`narthex:{c${index}}:rows`) ? 'kept' : 'store_unreplicated')),
    );

    await servers[1].kill();
    const kept = () => store.get(`c${outcomes.indexOf('kept')}`, 'k');
    await expect(kept()).rejects.toMatchObject(unavailable('store_down'));
    await replica.cli('cluster', 'failover', 'takeover');
    await expect.poll(kept, PATIENTLY).toMatchObject({ value: 'v' });
  });
});
