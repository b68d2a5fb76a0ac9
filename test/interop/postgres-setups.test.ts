import { beforeAll, describe, expect, test } from 'vitest';
import { open, times, unavailable } from '../store/support.ts';
import { makeAuthority } from '../support/authority.ts';
import { saved } from '../support/config-check.ts';
import { freePort } from '../support/ports.ts';
import { postgres, startPgBouncer, startPostgres } from './support/postgres.ts';

const TABLES = "SELECT schemaname, tablename FROM pg_tables WHERE tablename LIKE 'narthex%' ORDER BY 2";

let server;
beforeAll(async () => void (server = await startPostgres()));

async function expectWorks(config, options = {}) {
  const store = await open(postgres(config), options);
  const version = await store.put('c', 'k', 'v', { tags: ['t'] });
  expect(await store.take('c', 'k')).toEqual({ key: 'k', value: 'v', version });
  await store.close();
}

async function expectRefused(config, why, options = {}, cause = 'store_down') {
  const failure = await open(postgres(config), options).catch((error) => error);
  expect(failure).toMatchObject(unavailable(cause, why));
  if (config.password) expect(failure.message).not.toContain(config.password);
}

describe('the server is reached', () => {
  let config;
  beforeAll(async () => void ({ config } = await server.database()));

  test('by host:port, which beats port', async () =>
    expectWorks({ ...config, host: `127.0.0.1:${server.port}`, port: await freePort() }));

  test("by a socket's folder, where TLS does not apply", () =>
    expectWorks({ ...config, host: server.folder, password: undefined, ssl: {} }));

  test('by variables, for the keys that are left out', async () => {
    const { host, port, user, password, database, ssl } = config;
    const env = { PGHOST: host, PGPORT: `${port}`, PGUSER: user, PGPASSWORD: password, PGDATABASE: database };
    await expectWorks({ ssl }, { env });
    await expectWorks(config, { env: { PGUSER: 'other', PGPASSWORD: 'wrong', PGDATABASE: 'other' } });
    await expectRefused({ ssl }, /PGPORT is not a port/, { env: { ...env, PGPORT: 'x' } });
  });

  test('with the first entry that fits in a password file', async () => {
    const escaped = config.password.replaceAll('-', '\\-');
    const lines = [
      '# a comment',
      '*:*:*:other:wrong',
      `127.0.0.1:*:*:${config.user}:${escaped}`,
      '*:*:*:*:wrong',
    ];
    const env = { PGPASSFILE: saved(`\ufeff${lines.join('\r\n')}`) };
    await expectWorks({ ...config, password: undefined }, { env });
  });

  test.each([
    [{ password: 'hunter2' }, /password authentication failed.*check storage.config.user, password/],
    [{ password: undefined }, /asks for a password; set storage.config.password/],
    [{ database: 'nowhere' }, /"nowhere" does not exist; create the database/],
    [
      { ssl: {} },
      /does not support SSL.*turn TLS on at the server, or set storage.config.ssl.mode to disable/,
    ],
    [{ ssl: { mode: 'require' } }, /does not support SSL/],
  ])('but not with %j', (change, why) => expectRefused({ ...config, ...change }, why));

  test('but not on a closed port, and PGSSLMODE weakens nothing', async () => {
    await expectRefused({ ...config, port: await freePort() }, /ECONNREFUSED.*check that the server runs/);
    await expectRefused({ ...config, ssl: {} }, /does not support SSL/, { env: { PGSSLMODE: 'disable' } });
  });

  test("and PgBouncer's refusals are explained too", async () => {
    const pooled = (await startPgBouncer(config)).config;
    await expectRefused({ ...pooled, password: 'hunter2' }, /check storage.config.user, password/);
    await expectRefused({ ...pooled, database: 'nowhere' }, /create the database/);
  });
});

describe('TLS', () => {
  const files = {};
  let config;
  let strict;
  beforeAll(async () => {
    const [authority, stranger] = [await makeAuthority(), await makeAuthority('Stranger')];
    const tls = { ca: authority.cert, ...(await authority.issue('server')) };
    const hba = ['hostnossl all all all reject', 'hostssl db2 all all cert'];
    const secure = await startPostgres([], { tls, hba });
    [{ config }, { config: strict }] = [await secure.database(), await secure.database()];
    const { cert, key } = await authority.issue(config.user);
    const pems = { ca: authority.cert, stranger: stranger.cert, cert, key, otherKey: tls.key };
    for (const [name, pem] of Object.entries(pems)) files[name] = saved(`\ufeff${String(pem)}`, 'pem');
  });
  // PGHOSTADDR leads to the server under a name that its certificate lacks.
  const env = { PGHOSTADDR: '127.0.0.1' };
  const as = (host, mode, ca) => ({ ...config, host, ssl: { mode, caFile: files[ca] } });

  test.each([
    ['127.0.0.1', undefined, 'ca'],
    ['localhost', 'verify-full', 'ca'],
    ['/socket/folder', 'verify-full', 'ca'],
    ['other.invalid', 'verify-ca', 'ca'],
    ['other.invalid', 'require', 'ca'],
    ['other.invalid', 'require', undefined],
  ])('reaches %s in mode %s with the CA file %s', (...given) => expectWorks(as(...given), { env }));

  test.each([
    ['other.invalid', undefined, 'ca', /altnames.*use a host that the certificate names/],
    ['localhost', undefined, undefined, /set storage.config.ssl.caFile/],
    ['localhost', 'verify-full', 'stranger', /set storage.config.ssl.caFile/],
    ['/socket/folder', 'verify-full', 'stranger', /set storage.config.ssl.caFile/],
    ['localhost', 'verify-ca', 'stranger', /set storage.config.ssl.caFile/],
    ['localhost', 'verify-ca', undefined, /set storage.config.ssl.caFile/],
    ['localhost', 'require', 'stranger', /set storage.config.ssl.caFile/],
    ['localhost', 'disable', undefined, /whether it wants TLS/],
  ])('refuses %s in mode %s with the CA file %s', (host, mode, ca, why) =>
    expectRefused(as(host, mode, ca), why, { env }),
  );

  test("trusts the system's CAs, or those of PGSSLROOTCERT", async () => {
    await expectWorks({ ...config, ssl: {} }, { env: { SSL_CERT_FILE: files.ca } });
    await expectWorks({ ...config, ssl: {} }, { env: { PGSSLROOTCERT: files.ca } });
    const options = { env: { PGSSLROOTCERT: files.stranger } };
    await expectRefused({ ...config, ssl: { mode: 'require' } }, /ssl.caFile/, options);
  });

  test('shows a client certificate', async () => {
    const using = (ssl) => ({ ...strict, password: undefined, ssl: { caFile: files.ca, ...ssl } });
    await expectWorks(using({ certFile: files.cert, keyFile: files.key }));
    await expectWorks(using({}), { env: { PGSSLCERT: files.cert, PGSSLKEY: files.key } });
    await expectRefused(using({}), /requires a valid client certificate.*ssl.certFile/);
    await expectRefused(using({ certFile: files.cert }), /needs its key/);
    await expectRefused(
      using({ certFile: files.cert, keyFile: files.otherKey }),
      /a certificate and its key/,
    );
  });
});

describe('the tables', () => {
  test('are made once by replicas that start together, also where transactions are serializable', async () => {
    const { config, query } = await server.database();
    await query(`ALTER DATABASE ${config.database} SET default_transaction_isolation = serializable`);
    await times(8, () => open(postgres(config)).then((store) => store.close()));
    expect(await query('SELECT version FROM narthex_format')).toEqual([{ version: 1 }]);
  });

  test('are not made by a command', async () => {
    const { config, query } = await server.database();
    await expectRefused(config, /no Narthex store/, { mustExist: true }, 'store_missing');
    expect(await query(TABLES)).toEqual([]);
  });

  test('are made again after they were dropped', async () => {
    const { config, query } = await server.database();
    await expectWorks(config);
    await query('DROP TABLE narthex_format, narthex_rows, narthex_tags, narthex_counters');
    await expectWorks(config);
  });

  test('go into the first schema of the search path', async () => {
    const { config, query } = await server.database();
    await query('CREATE SCHEMA sso');
    await expectWorks(config, { env: { PGOPTIONS: '-c search_path=sso' } });
    expect((await query(TABLES)).map(({ schemaname }) => schemaname)).toEqual(Array(4).fill('sso'));
  });

  test('need the right to create only at the first start', async () => {
    const { config, query } = await server.database();
    await server.admin("CREATE ROLE limited LOGIN PASSWORD 'hunter2'");
    const limited = { ...config, user: 'limited', password: 'hunter2' };
    await expectRefused(limited, /permission denied for schema.*grant the user USAGE and CREATE/);
    await expectWorks(config);
    await expectRefused(limited, /permission denied for table.*grant the user SELECT/);
    await query('GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO limited');
    await expectWorks(limited);
    await (await open(postgres(limited))).sweep();
  });

  test.each([
    ['a newer format', '(2)', /has store format 2/],
    ['no format', undefined, /narthex_format is empty/],
  ])('of %s are refused untouched', async (_, row, why) => {
    const { config, query } = await server.database();
    await query('CREATE TABLE narthex_format (version integer)');
    if (row) await query(`INSERT INTO narthex_format VALUES ${row}`);
    await expectRefused(config, why, {}, 'store_format');
    expect(await query(TABLES)).toHaveLength(1);
  });

  test('are not used on a standby, not even to read', async () => {
    const { config } = await server.database();
    await expectWorks(config);
    const standby = await startPostgres([], { standbyOf: server });
    const there = { ...config, port: standby.port };
    await expectRefused(there, /read-only standby.*must lead to a primary/, { mustExist: true });
    await standby.admin('SELECT pg_promote()');
    await expectWorks(there);
  });

  test('are not served from a read-only database', async () => {
    const { config, query } = await server.database();
    await expectWorks(config);
    await query(`ALTER DATABASE ${config.database} SET default_transaction_read_only = on`);
    await expectRefused(config, /the database is read-only/);
  });

  test('survive a dump and a restore', async () => {
    const [from, to] = [await server.database(), await server.database()];
    await (await open(postgres(from.config))).put('c', 'k', 'v', { tags: ['t'] });
    const at = ({ config }) => [
      '-h',
      server.folder,
      '-p',
      server.port,
      '-U',
      config.user,
      '-d',
      config.database,
    ];
    await server.run('pg_dump', ...at(from), '-Fc', '-f', 'backup.dump');
    await server.run('pg_restore', ...at(to), '--clean', '--if-exists', '-1', 'backup.dump');
    const restored = await open(postgres(to.config));
    await restored.put('c', 'later', 'v', { tags: ['t'] });
    expect(await restored.count('c', 't')).toBe(2);
  });
});

test('a server that does not sync its disk is warned of', async () => {
  const warningsOn = async (one) =>
    (await open(postgres((await one.database()).config))).logs.filter(({ level }) => level === 'WARN');
  expect(await warningsOn(server)).toEqual([]);
  expect(await warningsOn(await startPostgres(['fsync=off']))).toMatchObject([
    { msg: expect.stringContaining('set fsync = on') },
  ]);
});
