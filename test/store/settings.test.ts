import { expect, test } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { writeConfig } from '../support/config-file.ts';

async function load(config) {
  const { file } = await writeConfig(() => ({ storage: { type: 'redis', config }, enablePasswordDB: true }));
  return loadConfig(file, {}).config.storage.config;
}

test('nodes are host:port or a map, and tls is a flag or a map', async () => {
  const sentinels = ['s1:26379', '[::1]:26380', { host: 's3', port: 26_381 }];
  expect(await load({ sentinels, name: 'main', tls: true })).toMatchObject({
    sentinels: [{ host: 's1', port: 26_379 }, { host: '::1', port: 26_380 }, sentinels[2]],
    tls: true,
  });
  expect(await load({ cluster: ['n:1'], tls: { serverName: 'n' } })).toMatchObject({
    tls: { serverName: 'n' },
  });
});

test.each([
  [{ keyPrefix: 'a:' }, /has no address/],
  [{ url: 'redis://a', cluster: ['b:1'] }, /more than one address/],
  [{ url: 'a:6379' }, /not a Redis URL/],
  [{ url: 'redis://:hunter2#@a' }, /percent-encoded/],
  [{ url: 'redis://:hunter2%@a' }, /percent-encoded/],
  [{ url: 'rediss://a', tls: false }, /asks for TLS/],
  [{ url: 'redis://a', tls: { certFile: import.meta.filename } }, /both certFile and keyFile/],
  [{ url: 'redis://a', tls: { caFile: '/no/such/ca.pem' } }, /ca\.pem/],
  [{ url: 'redis://a', keyPrefix: '{a}' }, /braces/],
  [{ sentinels: ['s:26379'] }, /name is missing/],
  [{ cluster: ['n'] }, /write host:port/],
  [{ cluster: ['n:1'], db: 1 }, /only database 0/],
])('%j is refused', async (config, why) => {
  const { message } = await load(config).catch((error) => error);
  expect(message).toMatch(why);
  expect(message).not.toContain('hunter2');
});
