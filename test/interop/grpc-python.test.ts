import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { asFiles, PROTO } from '../grpc/support.ts';
import { REDIRECT_URI, TestApp } from '../support/app.ts';
import { makeAuthority } from '../support/authority.ts';
import { startBroker } from '../support/broker.ts';
import { enterPassword, HASH } from '../support/local-accounts.ts';
import { freePort } from '../support/ports.ts';

const SCRIPT = fileURLToPath(new URL('peers/dex-api-client.py', import.meta.url));

test("Python's grpcio creates a client and an account over mTLS, and they sign in", async () => {
  const authority = await makeAuthority();
  const server = await authority.issue('narthex');
  const tls = asFiles({ tlsCert: server.cert, tlsKey: server.key, tlsClientCA: authority.cert });
  const caller = asFiles(await authority.issue('python'));
  const addr = `127.0.0.1:${await freePort()}`;
  const broker = await startBroker(() => ({
    enablePasswordDB: true,
    grpc: { addr, reflection: true, ...tls },
  }));

  const args = [SCRIPT, PROTO, addr, tls.tlsClientCA, caller.cert, caller.key, REDIRECT_URI, HASH];
  const made = JSON.parse((await promisify(execFile)('/usr/bin/python3', args)).stdout);
  expect(made).toMatchObject({ listed: ['app', made.id], api: 3, issuer: broker.issuer, reflected: true });

  const { claims } = await enterPassword(new TestApp(broker.issuer, made.id, made.secret), 'py@example.com');
  expect(claims).toMatchObject({ aud: made.id, name: 'Py' });
});
