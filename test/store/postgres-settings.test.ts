import { expect, test } from 'vitest';
import { placeOf, targetOf } from '../../src/store/postgres/target.ts';
import { check } from '../support/config-check.ts';

const checkKeys = (config, env = {}) => check({ storage: { type: 'postgres', config } }, env);

test("Dex's keys are read in any letter case, and numbers also from variables", () => {
  const keys = {
    Host: '$DB_HOST',
    PORT: '$DB_PORT',
    Database: 123,
    user: '',
    password: '${DB_PASSWORD}',
    maxopenconns: '20',
    ConnectionTimeout: 0,
    SSL: { Mode: 'Require', cafile: '' },
  };
  const env = { DB_HOST: 'db', DB_PORT: '6432', DB_PASSWORD: 'pa$s\'"' };
  const { config, findings, printed } = checkKeys(keys, env);
  expect(findings).toEqual([]);
  expect(config.storage.config).toEqual({
    host: 'db',
    port: 6432,
    database: '123',
    password: env.DB_PASSWORD,
    maxOpenConns: 20,
    connectionTimeout: 0,
    ssl: { mode: 'require' },
  });
  expect(printed.storage.config.password).toBe('<HIDDEN>');
});

test.each([undefined, {}, { ssl: { mode: '' } }])('%j verifies the server fully', (keys) => {
  expect(checkKeys(keys).config.storage.config.ssl.mode).toBe('verify-full');
});

test.each([
  [{}, {}, 'localhost:5432'],
  [{ port: 0 }, { PGHOST: 'db', PGPORT: '1' }, 'db:1'],
  [{ host: 'db', port: 2 }, { PGHOST: 'other', PGPORT: '1' }, 'db:2'],
  [{ host: 'db:3', port: 2 }, {}, 'db:3'],
  [{ host: ':3' }, {}, 'localhost:3'],
  [{ host: '::1', port: 2 }, {}, '[::1]:2'],
  [{ host: '[::1]' }, {}, '[::1]:5432'],
  [{ host: '[::1]:3' }, {}, '[::1]:3'],
  [{ host: '/cloudsql/project:region:name' }, {}, '/cloudsql/project:region:name:5432'],
])('%j with the variables %j means %s', (keys, env, server) => {
  const { config } = checkKeys({ ...keys, user: 'dex' }).config.storage;
  expect(placeOf(targetOf(config, env))).toBe(`the PostgreSQL database "dex" at ${server}`);
});

test.each([
  [{ host: 'postgres://dex:hunter2@db/dex' }, /not one server/],
  [{ host: 'one,two' }, /not one server/],
  [{ host: 'db:99999' }, /not one server/],
  [{ port: 65_536 }, /65535/],
  [{ connectionTimeout: '5s' }, /must be a number/],
  [{ ssl: { mode: 'prefer' } }, /use .*verify-full/],
  [{ ssl: { mode: false } }, /use .*disable/],
  [{ ssl: { caFile: '/no/such/ca.pem' } }, /ca\.pem/],
])('%j is refused', (keys, why) => {
  const { errors, excerpts } = checkKeys(keys);
  expect(errors).toEqual([expect.stringMatching(why)]);
  expect([...errors, ...excerpts].join()).not.toContain('hunter2');
});
