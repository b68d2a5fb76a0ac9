import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { UnsecuredJWT } from 'jose';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { invalidCredentials } from '../../connectors/failure.ts';
import { PasswordGate } from '../../src/accounts/password-gate.ts';
import { loadConfig } from '../../src/service/config/load.ts';
import { Ration } from '../../src/store/frugal.ts';
import { ownCluster } from '../../src/store/kubernetes/cluster.ts';
import { readKubeconfig } from '../../src/store/kubernetes/kubeconfig.ts';
import { LocalCounters } from '../../src/store/kubernetes/local-counters.ts';
import { MemoryStore } from '../../src/store/memory/memory-store.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { writeConfig } from '../support/config-file.ts';
import { open, unavailable } from './support.ts';

function folderWith(files) {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

async function load(config) {
  const { file } = await writeConfig(() => ({
    storage: { type: 'kubernetes', config },
    enablePasswordDB: true,
  }));
  return loadConfig(file, {}).config.storage.config;
}

test("Dex's keys load outside a cluster, with its defaults", async () => {
  for (const config of [{ inCluster: true }, { incluster: true, kubeConfigFile: '', crdHandling: '' }]) {
    expect(await load(config)).toMatchObject({ inCluster: true, crdHandling: 'ensure' });
  }
  expect(await load({ kubeConfigFile: '/no/such/file', crdHandling: 'check' })).toMatchObject({
    inCluster: false,
  });
});

test.each([
  [{}, /no way to the cluster/],
  [{ inCluster: true, kubeConfigFile: 'a' }, /two ways to the cluster/],
  [{ inCluster: true, crdHandling: 'skip' }, /ensure/],
])('%j is refused', (config, why) => expect(load(config)).rejects.toThrow(why));

describe('in a cluster', () => {
  const env = { KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '443' };
  const account = (token) => folderWith({ token, 'ca.crt': 'the CA', namespace: 'from-file\n' });

  test("the namespace is sought in Dex's order", () => {
    const legacy = account(
      new UnsecuredJWT({ 'kubernetes.io/serviceaccount/namespace': 'from-token' }).encode(),
    );
    expect(ownCluster({ ...env, KUBERNETES_POD_NAMESPACE: 'from-env' }, legacy).namespace).toBe('from-env');
    expect(ownCluster(env, legacy).namespace).toBe('from-token');
    expect(ownCluster(env, account(new UnsecuredJWT({}).encode())).namespace).toBe('from-file');
  });

  test('the address may be IPv6, and the token is the one in the file at that moment', () => {
    const folder = account('first');
    const cluster = ownCluster(env, folder);
    writeFileSync(join(folder, 'token'), 'second\n');
    expect(cluster).toMatchObject({ server: 'https://[::1]:443', ca: Buffer.from('the CA') });
    expect(cluster.readAuthorization()).toBe('Bearer second');
  });

  test('a missing address is named', () =>
    expect(open({ type: 'kubernetes', config: { inCluster: true } })).rejects.toMatchObject(
      unavailable('store_down', /KUBERNETES_SERVICE_HOST.*use kubeConfigFile/),
    ));
});

describe('a kubeconfig', () => {
  const context = { name: 'x', context: { cluster: 'c', user: 'u' } };
  const textWith = (user, more = {}) =>
    stringify({
      clusters: [{ name: 'c', cluster: { server: 'https://127.0.0.1:1/k8s/' } }],
      users: [{ name: 'u', user }],
      contexts: [context],
      ...more,
    });
  const saved = (text) => join(folderWith({ config: text }), 'config');

  test('may have one context, no namespace, a password, a BOM and CRLF', () => {
    const text = textWith({ username: 'dex', password: 'hunter2' });
    const cluster = readKubeconfig(saved(`\ufeff${text.replaceAll('\n', '\r\n')}`));
    expect(cluster).toMatchObject({ server: 'https://127.0.0.1:1/k8s', namespace: 'default' });
    expect(cluster.readAuthorization()).toBe(`Basic ${btoa('dex:hunter2')}`);
  });

  test.each([
    [/through a plugin/, textWith({ exec: { command: 'aws' } })],
    [/both a client certificate and its key/, textWith({ 'client-key-data': btoa('hunter2') })],
    [/no current-context/, textWith({}, { contexts: [context, context] })],
    [/no context named "y"/, textWith({}, { 'current-context': 'y' })],
    [/no valid "token"/, textWith({ token: ['hunter2'] })],
    [/not valid YAML, at line 1/, 'token: hunter2: x'],
  ])('is refused: %s', async (why, text) => {
    const failure = await open({ type: 'kubernetes', config: { kubeConfigFile: saved(text) } }).catch(
      (error) => error,
    );
    expect(failure).toMatchObject(unavailable('store_down', why));
    expect(failure.message).not.toContain('hunter2');
  });
});

test('a ration has an end also for a flood from many sources, and none on other stores', () => {
  const allowed = (store) => {
    const ration = new Ration(store, 'rows');
    return Array.from({ length: 2000 }, (_, source) => ration.allows(`${source}`)).filter(Boolean).length;
  };
  expect([allowed({ frugal: {} }), allowed(new MemoryStore())]).toEqual([1800, 2000]);
});

test('each source that floods leaves as much of a ration as it takes, and a little is left after many', () => {
  const ration = new Ration({ frugal: {} }, 'rows');
  const flood = (source) => Array.from({ length: 700 }).filter(() => ration.allows(source)).length;
  const taken = Array.from({ length: 60 }, (_, source) => flood(`${source}`));
  expect(taken).toEqual([600, 300, 150, 75, 38, 19, ...Array(54).fill(10)]);
});

test('passwords are still throttled after made-up logins have filled the local counters', async () => {
  const gate = new PasswordGate({ store: { frugal: { counters: new LocalCounters(50) } }, now: Date.now });
  const connector = { verifyPassword: () => Promise.reject(invalidCredentials('wrong')) };
  const guess = (login, clientAddress) =>
    gate.verify({ id: 'ldap', connector }, { login }, { clientAddress }).catch(({ code }) => code);
  for (let made = 0; made < 60; made++) await guess(`made-up-${made}`, '203.0.113.9');
  vi.setSystemTime(Date.now() + 1000);
  onTestFinished(() => void vi.useRealTimers());
  const causes = [];
  for (let tried = 0; tried < 20; tried++) causes.push(await guess('ann', '198.51.100.1'));
  expect(causes).toEqual([...Array(10).fill('invalid_credentials'), ...Array(10).fill('too_many_attempts')]);
});

test('bounded counters drop the one nearest to its end, and none for a mere look', async () => {
  const counters = new MemoryStore(2);
  for (const [key, windowMs] of Object.entries({ long: 90_000, short: 60_000, last: 70_000 })) {
    await counters.increment(key, 1, windowMs);
  }
  expect((await counters.increment('long', 0, 1)).count).toBe(1);
  expect((await counters.increment('short', 0, 1)).count).toBe(0);
  expect((await counters.increment('last', 0, 1)).count).toBe(1);
});
