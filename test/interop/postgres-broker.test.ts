import { beforeAll, describe, expect, test } from 'vitest';
import { expectOutageSurvived, OFFLINE } from '../store/outage.ts';
import { describeReplicas } from '../store/replicas.ts';
import { client } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { narthex } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { describeUpgrade } from '../upgrade/after-upgrade.ts';
import { readFixture } from '../upgrade/fixtures.ts';
import { restorePostgres } from '../upgrade/server-dumps.ts';
import { postgres, startPgBouncer, startPostgres } from './support/postgres.ts';

let server;
let idp;
beforeAll(async () => void ([server, idp] = [await startPostgres(), await startOidcIdp()]));

const configWith =
  (config) =>
  ({ callback }) => ({ storage: postgres(config), connectors: [idp.connector(callback)] });

describeReplicas('PostgreSQL', async () => postgres((await server.database()).config));
describeReplicas('PostgreSQL behind PgBouncer', async () =>
  postgres((await startPgBouncer((await server.database()).config)).config),
);

describeUpgrade('postgres', (release) => restorePostgres(server, readFixture(release, 'postgres.sql')));

describe('a broker answers 503, and recovers by itself, when PostgreSQL', () => {
  let database;
  let broker;
  beforeAll(async () => {
    database = await server.database();
    broker = await startBroker(configWith(database.config));
  });

  test('crashes', () =>
    expectOutageSurvived(broker, 'store_down', async () => {
      await server.stop();
      return () => server.start();
    }));

  test('goes silent', () =>
    expectOutageSurvived(broker, 'store_down', () => {
      server.signal('SIGSTOP');
      return () => server.signal('SIGCONT');
    }));

  test('is locked by another session', () =>
    expectOutageSurvived(broker, 'store_down', () => database.hold('LOCK narthex_rows')));

  test('reports a full disk', () =>
    expectOutageSurvived(broker, 'store_full', async () => {
      await database.query(`CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER no_room BEFORE INSERT OR UPDATE OR DELETE ON narthex_rows EXECUTE FUNCTION no_room()`);
      return () => database.query('DROP FUNCTION no_room CASCADE');
    }));

  test('has become read-only', () =>
    expectOutageSurvived(broker, 'store_down', async () => {
      const name = database.config.database;
      await server.admin(`ALTER DATABASE ${name} SET default_transaction_read_only = on`);
      await server.dropConnections();
      return () => server.admin(`ALTER DATABASE ${name} RESET default_transaction_read_only`);
    }));
});

test('the commands reach the store beside a server, and make none before it', async () => {
  const { config, query } = await server.database();
  const env = { DB_PASSWORD: config.password };
  const keys = configWith({ ...config, password: '$DB_PASSWORD' });
  const run = (...args) => narthex(args, { env });

  const { file: early } = await writeConfig(keys);
  expect((await run('doctor', early)).stdout).toContain(
    'there is no Narthex store in the PostgreSQL database',
  );
  expect(await query("SELECT FROM pg_tables WHERE tablename LIKE 'narthex%'")).toEqual([]);

  const { app, file, failureOf } = await startBroker(keys, { env });
  const { tokens } = await app.signIn(OFFLINE);
  const email = 'mira@example.com';
  const succeeds = (text) => ({ code: 0, stdout: expect.stringContaining(text) });
  expect(await run('doctor', file)).toMatchObject(succeeds('a row was written and read back'));
  expect(await run('users', 'list', file)).toMatchObject(succeeds(email));
  expect(await run('explain', file, '--app', client().id, '--user', email)).toMatchObject(
    succeeds('ALLOWED'),
  );

  expect(await run('users', 'disable', file, email)).toMatchObject({ code: 0 });
  expect((await app.refresh(tokens.refresh_token)).body.error).toBe('invalid_grant');
  const { page } = await app.signIn();
  expect(await run('trace', file, failureOf(page).reference)).toMatchObject(succeeds('user_disabled'));
  expect((await narthex(['users', 'list', file])).stderr).toContain('DB_PASSWORD is not set');
});

test('serve ends with the reason, and no stack, when the server wants a password that the config lacks', async () => {
  const { config } = await server.database();
  const { file } = await writeConfig(configWith({ ...config, password: undefined }));
  const { code, stderr } = await narthex(['serve', file], { env: { HOME: '' } });
  expect([code, stderr]).toEqual([1, expect.stringContaining('set storage.config.password')]);
  expect(stderr).not.toContain('node_modules');
});
