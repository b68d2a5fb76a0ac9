import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { DEFINITION } from '../../src/store/kubernetes/definition.ts';
import { Table } from '../../src/store/table.ts';
import { asFiles } from '../grpc/support.ts';
import { open, times, unavailable } from '../store/support.ts';
import { makeAuthority } from '../support/authority.ts';
import { startBroker } from '../support/broker.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { startKubernetes } from './support/kubernetes.ts';

const CRDS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions';
const SHIPPED = parse(readFileSync(new URL('../../deploy/kubernetes-crd.yaml', import.meta.url), 'utf8'));

const cluster = await startKubernetes();
const connect = (config, options?) => open({ type: 'kubernetes', config }, options);
const rowsOf = ({ name }) => `/apis/dex.coreos.com/v1/namespaces/${name}/narthexrows`;
const objectsIn = async (space, query = '') => (await cluster.admin('GET', rowsOf(space) + query)).body.items;
const base64 = (text) => Buffer.from(text).toString('base64');

async function storeBehindFront() {
  const [space, front] = [await cluster.namespace(), await cluster.front()];
  const store = await connect(space.configWith({ cluster: front.cluster }));
  front.calls.length = 0;
  return { space, front, store };
}

afterEach(() => void vi.useRealTimers());

// These come first, while the cluster has no CRD.
describe('without the CRD', () => {
  test('a command creates nothing', async () => {
    const { config } = await cluster.namespace();
    await expect(connect(config, { mustExist: true })).rejects.toMatchObject(unavailable('store_missing'));
    expect((await cluster.admin('GET', CRDS)).body.items).toEqual([]);
  });

  test('a server that may not create it names the file, which is all that it takes', async () => {
    const modest = (await cluster.namespace({ clusterScoped: false })).config;
    const checking = { ...(await cluster.namespace()).config, crdHandling: 'check' };
    const advice = (why) => unavailable('store_down', new RegExp(`${why}.*deploy/kubernetes-crd.yaml`));
    await expect(connect(modest)).rejects.toMatchObject(advice('may not create it'));
    await expect(connect(checking)).rejects.toMatchObject(advice('crdHandling is "check"'));

    expect(SHIPPED).toEqual(DEFINITION);
    expect((await cluster.admin('POST', CRDS, SHIPPED)).status).toBe(201);
    await expect.poll(() => objectsIn({ name: 'default' }), { timeout: 30_000 }).toEqual([]);
    for (const config of [modest, checking])
      expect(await (await connect(config)).put('c', 'k', '')).toBeDefined();
  });
});

test('a command makes no store in an empty namespace, and a newer format is refused untouched', async () => {
  const space = await cluster.namespace();
  await expect(connect(space.config, { mustExist: true })).rejects.toMatchObject(
    unavailable('store_missing'),
  );
  expect(await objectsIn(space)).toEqual([]);

  await connect(space.config);
  await cluster.admin('PATCH', `${rowsOf(space)}/format`, { format: 2 });
  const before = await objectsIn(space);
  await expect(connect(space.config)).rejects.toMatchObject(unavailable('store_format', /format 2/));
  expect(await objectsIn(space)).toEqual(before);
});

describe('a kubeconfig', async () => {
  const space = await cluster.namespace();
  const pair = await cluster.authority.issue(`system:serviceaccount:${space.name}:dex`);
  const files = asFiles({ ...pair, token: `${space.token}\n` });
  const stranger = { 'certificate-authority-data': base64((await makeAuthority()).cert) };

  test.each([
    ['a token file', { user: { tokenFile: files.token } }],
    ['a certificate in files', { user: { 'client-certificate': files.cert, 'client-key': files.key } }],
    [
      'a certificate in place',
      { user: { 'client-certificate-data': base64(pair.cert), 'client-key-data': base64(pair.key) } },
    ],
    ['the CA in place', { cluster: { 'certificate-authority-data': base64(cluster.authority.cert) } }],
    ['insecure-skip-tls-verify', { cluster: { ...stranger, 'insecure-skip-tls-verify': true } }],
  ])('works with %s', async (_, keys) => {
    expect(await (await connect(space.configWith(keys))).put('c', 'k', '')).toBeDefined();
  });

  test.each([
    ['another CA', { cluster: stranger }, unavailable('store_down', /unknown CA.*certificate-authority/)],
    ['a wrong token', { user: { token: 'wrong' } }, unavailable('store_denied', /401/)],
  ])('is refused with %s', async (_, keys, failure) => {
    await expect(connect(space.configWith(keys))).rejects.toMatchObject(failure);
  });

  test("is refused in another's namespace", async () => {
    const config = (await cluster.namespace()).configWith({ user: { token: space.token } });
    await expect(connect(config)).rejects.toMatchObject(unavailable('store_denied', /forbidden/));
  });

  test('has its token file read again, every 30 s and at a 401', async () => {
    const [front, tokenFile] = [await cluster.front(), join(scratchFolder(), 'token')];
    writeFileSync(tokenFile, space.token);
    vi.useFakeTimers({ toFake: ['performance'] });
    const store = await connect(space.configWith({ user: { tokenFile }, cluster: front.cluster }));
    writeFileSync(tokenFile, 'lapsed');
    expect(await store.get('c', 'none')).toBeUndefined();
    vi.advanceTimersByTime(30_001);
    await expect(store.get('c', 'none')).rejects.toMatchObject(unavailable('store_denied'));
    writeFileSync(tokenFile, space.token);
    expect(await store.put('c', 'new', '')).toBeDefined();
  });
});

test('a 429 holds every call for its Retry-After, and then the write is made once', async () => {
  const { front, store } = await storeBehindFront();
  const refuseOnce = (seconds) => () => {
    front.intercept = undefined;
    return { status: 429, headers: { 'retry-after': seconds } };
  };
  front.intercept = refuseOnce('1');
  expect(await store.put('c', 'k', '', { ifVersion: null })).toBeDefined();
  front.intercept = refuseOnce('60');
  for (const key of ['a', 'b'])
    await expect(store.get('c', key)).rejects.toMatchObject(unavailable('store_busy'));
  expect(front.calls.map(({ method }) => method)).toEqual(['POST', 'POST', 'GET']);
});

test('16 calls run at once, 1,000 wait, and those that wait fail with the first', async () => {
  const { front, store } = await storeBehindFront();
  front.intercept = () => new Promise(() => {});
  const causes = times(1020, (index) => store.put('c', `${index}`, '').catch(({ code }) => code));
  await expect.poll(() => front.calls.length, { timeout: 4000 }).toBe(16);
  await front.stop();
  expect(await causes).toEqual([...Array(1016).fill('store_down'), ...Array(4).fill('store_busy')]);
});

test('lists take 4 of the calls, so that a write need not wait for them', async () => {
  const { front, store } = await storeBehindFront();
  let release;
  const held = new Promise((resolve) => (release = resolve));
  front.intercept = ({ url }) => (url.search ? held : undefined);
  const lists = () => front.calls.filter(({ url }) => url.search).length;
  const counts = times(20, () => store.count('c'));
  await expect.poll(lists, { timeout: 4000 }).toBe(4);
  await store.put('c', 'k', '');
  expect(lists()).toBe(4);
  release();
  expect(await counts).toEqual(Array(20).fill(1));
});

test('a scan reads each row once, in pages, and a sweep is sent only what has expired', async () => {
  const { space, front, store } = await storeBehindFront();
  await times(510, (index) => store.put('c', `${index}`, '0'));
  await store.put('c', 'old', '0', { expiresAt: Date.now() - 1 });
  front.calls.length = 0;
  let rows = 0;
  for await (const _ of new Table(store, 'c').scan()) rows++;
  expect(rows).toBe(510);
  expect(front.calls.map(({ url }) => url.searchParams.get('limit'))).toEqual(['500', '500']);

  front.calls.length = 0;
  await store.sweep();
  expect(front.calls.filter(({ method }) => method !== 'GET')).toMatchObject([{ method: 'DELETE' }]);
  expect(await objectsIn(space, front.calls[0].url.search)).toEqual([]);
});

test("a list that may lag reads a few rows singly, and a sweep brings it another replica's", async () => {
  const { space, front, store } = await storeBehindFront();
  const keys = async () => (await store.list('c', { lagMs: 120_000 })).map(({ key }) => key);
  await store.put('c', 'own', '');
  expect(await keys()).toEqual(['own']);
  await (await connect(space.config)).put('c', 'others', '');
  await store.sweep();
  front.calls.length = 0;
  expect(await keys()).toEqual(['others', 'own']);
  expect(front.calls.map(({ url }) => url.search)).toEqual(['', '']);
});

test('a list that may lag asks nothing about many rows, until this replica meets a change', async () => {
  const { space, front, store } = await storeBehindFront();
  const values = async () => (await store.list('c', { lagMs: 120_000 })).map(({ value }) => value).join('');
  await times(12, (index) => store.put('c', index.toString(16), '-'));
  await values();
  front.calls.length = 0;
  await store.get('c', 'made-up');
  expect(await values()).toBe('------------');
  expect(front.calls).toHaveLength(1);

  await (await connect(space.config)).put('c', '0', 'x');
  await store.get('c', '0');
  expect(await values()).toBe('x-----------');
  await store.take('c', '0');
  expect(await values()).toBe('-----------');
});

test('a sweep spares a row that was written anew after it was listed', async () => {
  const { space, front, store } = await storeBehindFront();
  const other = await connect(space.config);
  await store.put('c', 'k', 'old', { expiresAt: Date.now() - 1 });
  front.intercept = async ({ method }) => {
    if (method === 'DELETE') await other.put('c', 'k', 'new');
  };
  await store.sweep();
  expect(await store.get('c', 'k')).toMatchObject({ value: 'new' });
});

test("others' changes to an object: a label is harmless, a finalizer revives nothing, damage is a fault", async () => {
  const space = await cluster.namespace();
  const store = await connect(space.config);
  async function patch(collection, change) {
    const [{ metadata }] = await objectsIn(space, `?labelSelector=narthex/collection=${collection}`);
    expect((await cluster.admin('PATCH', `${rowsOf(space)}/${metadata.name}`, change)).status).toBe(200);
  }
  const ifVersion = await store.put('codes', 'k', '1');
  await patch('codes', { metadata: { labels: { backup: 'yes' } } });
  expect(await store.put('codes', 'k', '2', { ifVersion })).toBeDefined();

  await patch('codes', { metadata: { finalizers: ['example.com/keep'] } });
  expect([await store.take('codes', 'k'), await store.take('codes', 'k')]).toMatchObject([
    { value: '2' },
    undefined,
  ]);
  const create = (value) => store.put('codes', 'k', value, { ifVersion: null });
  expect([await create('3'), await create('4')]).toEqual([expect.any(String), undefined]);
  expect(await store.get('codes', 'k')).toMatchObject({ value: '3' });

  await store.put('users', 'k', '1');
  await patch('users', { value: null });
  await expect(store.get('users', 'k')).rejects.toMatchObject(unavailable('store_unreadable'));
});

test("the manual's commands back up, restore, and delete the signing keys", async () => {
  const { config, kubectl } = await cluster.namespace();
  const store = await connect(config);
  await store.put('odd', 'k\0\uffff', '\ufeff\0\r\n😀 ', { tags: ['t\0'] });
  await store.put('signing-keys', 'ring', '');
  const rows = await store.list('odd', { tag: 't\0' });
  const { backup } = asFiles({ backup: await kubectl('get', 'narthexrows', '-o', 'yaml') });
  await kubectl('delete', 'narthexrows', '--all');
  expect(await store.count('odd')).toBe(0);
  await kubectl('create', '-f', backup);
  expect(await store.count('signing-keys')).toBe(1);
  await kubectl('delete', 'narthexrows', '-l', 'narthex/collection=signing-keys');
  expect(await store.count('signing-keys')).toBe(0);
  expect(await (await connect(config, { mustExist: true })).list('odd', { tag: 't\0' })).toEqual(rows);
});

test('a row is refused only beyond what etcd holds, and so is one over a quota', async () => {
  const { front, store } = await storeBehindFront();
  expect(await store.put('c', 'k', 'x'.repeat(1_120_000))).toBeDefined();
  await expect(store.put('c', 'k', 'x'.repeat(1_130_000))).rejects.toMatchObject(
    unavailable('store_full', /bytes/),
  );
  front.intercept = () => ({ status: 403, json: { message: 'forbidden: exceeded quota: rows' } });
  await expect(store.put('c', 'k', '')).rejects.toMatchObject(unavailable('store_full', /quota/));
});

test("a service account's token is exchanged, once the audience that the log shows is named", async () => {
  const { name, token } = await cluster.namespace({ clusterScoped: false });
  await cluster.admin('POST', '/apis/rbac.authorization.k8s.io/v1/clusterrolebindings', {
    metadata: { name: 'open-discovery' },
    roleRef: { kind: 'ClusterRole', name: 'system:service-account-issuer-discovery' },
    subjects: [{ kind: 'Group', name: 'system:unauthenticated' }],
  });
  const keysWith = (exchangeAudiences) => {
    const config = {
      issuer: cluster.url,
      rootCAs: [cluster.authority.cert],
      userNameKey: 'sub',
      exchangeAudiences,
    };
    return { connectors: [{ type: 'oidc', id: 'cluster', name: 'Cluster', config }] };
  };
  const broker = await startBroker(() => keysWith([]));
  const exchange = () =>
    broker.app.post('/token', {
      grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
      connector_id: 'cluster',
      scope: 'openid profile',
      subject_token: token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:id_token',
    });
  await cluster.until(async () => (await exchange()).status === 401);
  const { cause, received } = broker.logs.findLast((line) => line.cause);
  expect([cause, received]).toEqual(['oidc_wrong_audience', [cluster.url]]);

  await broker.reload(() => keysWith(received));
  expect(decodeJwt((await exchange()).body.access_token).name).toBe(`system:serviceaccount:${name}:dex`);
});
