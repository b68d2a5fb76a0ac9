import { expect, test } from 'vitest';
import { REDIRECT_URI, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { account, enterPassword } from '../support/local-accounts.ts';
import { freePort } from '../support/ports.ts';
import { dexClient } from './support.ts';

test('a stored client gives way when a SAML app in the file takes its id', async () => {
  const port = await freePort();
  const config = {
    enablePasswordDB: true,
    staticPasswords: [account('ann')],
    grpc: { addr: `127.0.0.1:${port}` },
  };
  const broker = await startBroker(() => config);
  const { client } = await dexClient(port).CreateClient({
    client: { id: 'wiki', redirectUris: [REDIRECT_URI] },
  });
  const app = new TestApp(broker.issuer, 'wiki', client.secret);
  expect((await enterPassword(app, 'ann@example.com')).claims.aud).toBe('wiki');

  const samlApps = [{ id: 'wiki', name: 'Wiki', entityID: 'wiki', acsURL: REDIRECT_URI }];
  await broker.reload(() => ({ ...config, samlApps }));
  expect((await app.signIn()).page.status).toBe(400);
});
