import { createServer } from 'node:net';
import { decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { dexClient } from '../grpc/support.ts';
import { client, TestApp } from '../support/app.ts';
import { run } from '../support/users.ts';
import { enterPassword, HASH } from '../support/local-accounts.ts';
import { freePort } from '../support/ports.ts';
import { dexSite } from './site.ts';
import { sqliteDex } from './sql-dex.ts';

const signsIn = async ({ app }, name) =>
  (await enterPassword(app, `${name}@example.com`)).claims !== undefined;

const knows = async ({ issuer }, id, secret = 'app-secret') =>
  (await new TestApp(issuer, id, secret).post('/token/introspect', { token: 'x' })).status === 200;

test('a start that failed binds no one: the next takes Dex as it is by then', async () => {
  const { dex, start } = await dexSite(sqliteDex());
  const [leaver, port] = [await dex.password('leaver'), await freePort()];
  const taken = createServer().listen(port, '127.0.0.1');
  await expect(start({ web: { http: `127.0.0.1:${port}` } })).rejects.toThrow(
    'another program has this port',
  );
  taken.close();

  await Promise.all([dex.remove('password', leaver), dex.password('joiner')]);
  const { kid } = await dex.rotateKeys({ alg: 'ES256' });
  const next = await freePort();
  const issuer = `http://127.0.0.1:${next}/dex`;
  await start({ issuer, web: { http: `127.0.0.1:${next}` }, connectors: [] });
  const app = new TestApp(issuer);
  expect(await signsIn({ app }, 'leaver')).toBe(false);
  const { tokens } = await enterPassword(app, 'joiner@example.com');
  expect(decodeProtectedHeader(tokens.id_token).kid).toBe(kid);
});

test("a later start follows Dex's changes, but for those made here too, and deletes only on request", async () => {
  const { dex, start } = await dexSite(sqliteDex());
  const [, , , gone] = await Promise.all(['changed', 'both', 'wiki', 'gone'].map((id) => dex.client(id)));
  const port = await freePort();
  const broker = await start({ grpc: { addr: `127.0.0.1:${port}` } });
  const api = dexClient(port);
  await api.UpdateClient({ id: 'both', name: 'Renamed here' });
  await api.CreatePassword({
    password: { email: 'twice@example.com', hash: Buffer.from(HASH), userId: 'ours' },
  });

  await Promise.all(['changed', 'both', 'new'].map((id) => dex.client(id, { secret: 'second' })));
  await Promise.all([dex.remove('client', gone), dex.password('twice'), dex.password('late')]);
  const { token } = await dex.localLogin('late');
  expect(await broker.tryRefresh(token)).toBe('account_removed');
  await broker.restart();
  expect(await broker.tryRefresh(token)).toBe('ok');
  const second = await Promise.all(['changed', 'both', 'new'].map((id) => knows(broker, id, 'second')));
  expect([...second, await knows(broker, 'gone')]).toEqual([true, false, true, true]);
  expect(broker.warnings()).toEqual(
    expect.arrayContaining([
      'the client "both" is left out: one of this name was made or changed here, and stays',
      'the client "gone" still works here, though at Dex it was deleted; "narthex takeover" deletes it',
    ]),
  );

  // Neither what ours kept out, nor what the file hid, takes its place.
  await dexClient(port).DeletePassword({ email: 'twice@example.com' });
  await broker.change({ staticClients: [client()] });
  expect((await run('takeover', broker.file)).stdout).toContain('gone: deleted');
  expect([await knows(broker, 'gone'), await knows(broker, 'wiki'), await signsIn(broker, 'twice')]).toEqual([
    false,
    false,
    false,
  ]);
});
