import { expect, test } from 'vitest';
import { describeTakeover } from '../takeover/on-any-store.ts';
import { dexSite } from '../takeover/site.ts';
import { sqlDex } from '../takeover/sql-dex.ts';
import { startPgBouncer, startPostgres } from './support/postgres.ts';

const server = await startPostgres(['timezone=Asia/Kolkata']);

async function postgresDex({ through = async (config) => ({ config }), ...options } = {}) {
  const { config, query, admin } = await server.database();
  const storage = { type: 'postgres', config: (await through(config)).config };
  return { ...(await sqlDex(storage, query, options)), admin };
}

describeTakeover('PostgreSQL behind PgBouncer', () => postgresDex({ through: startPgBouncer }));

test.each([
  ['an unknown schema', 'INSERT INTO migrations (num) VALUES (99)', /migration 99/],
  ['a table that may not be read', 'ALTER TABLE keys OWNER TO admin', /permission denied for table keys/],
])('%s stops the start, and no table of ours is made', async (_, damage, message) => {
  const { dex, start } = await dexSite(postgresDex());
  await dex.admin(damage);
  await expect(start()).rejects.toThrow(message);
  expect(await dex.query("SELECT relname FROM pg_class WHERE relname LIKE 'narthex%'")).toEqual([]);
});

test("a newer Dex's entries are read over several pages, and a token from the year 1 refreshes", async () => {
  const { dex, start } = await dexSite(postgresDex({ newer: true }));
  await dex.query(`INSERT INTO client (id, public) SELECT 'c' || n, true FROM generate_series(1, 1001) AS n`);
  const { token } = await dex.localLogin('root');
  await dex.query("UPDATE refresh_token SET created_at = '0001-01-01 00:00:00 UTC'");
  const broker = await start();
  expect(broker.logs).toContainEqual(expect.objectContaining({ msg: 'took over from Dex', clients: 1001 }));
  expect(await broker.tryRefresh(token)).toBe('ok');
});

test("once Dex's tables are dropped, adopted logins go on and its other tokens are unknown", async () => {
  const { dex, start } = await dexSite(postgresDex());
  const [used, unused] = [await dex.localLogin('root'), await dex.localLogin('root', { clientID: 'wiki' })];
  const broker = await start();
  const { body } = await broker.app.refresh(used.token);
  await dex.query('DROP TABLE migrations, keys, refresh_token, offline_session, client, password, connector');
  expect((await broker.appOf('wiki').refresh(unused.token)).status).toBe(503);
  expect(await broker.tryRefresh(unused.token, 'wiki')).toBe('refresh_unknown');
  expect(await broker.tryRefresh(body.refresh_token)).toBe('ok');
});
