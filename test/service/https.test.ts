import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { Agent, request } from 'undici';
import { beforeAll, expect, test, vi } from 'vitest';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { startBroker } from '../support/broker.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';

let idp, first, second;
beforeAll(async () => {
  [idp, first, second] = await Promise.all([
    startOidcIdp(),
    makeKeyPair('first', Date.now()),
    makeKeyPair('second', Date.now()),
  ]);
});

function install(folder, { certificate, key }) {
  writeFileSync(`${folder}/tls.crt`, certificate);
  writeFileSync(`${folder}/tls.key`, key);
}

function startHttps(web) {
  let installed = false;
  return startBroker(({ port, folder }) => {
    if (!installed) install(folder, first);
    installed = true;
    const issuer = `https://127.0.0.1:${port}/dex`;
    return {
      issuer,
      web: { https: `127.0.0.1:${port}`, tlsCert: `${folder}/tls.crt`, tlsKey: `${folder}/tls.key`, ...web },
      connectors: [idp.connector(`${issuer}/callback`)],
    };
  });
}

async function served({ port }, options) {
  const socket = connect({ port, host: '127.0.0.1', rejectUnauthorized: false, ...options });
  await once(socket, 'secureConnect');
  const { raw } = socket.getPeerCertificate();
  socket.destroy();
  return new X509Certificate(raw).subject;
}

test('serves HTTPS, with cookies that only this host can set', async () => {
  const broker = await startHttps({
    headers: { 'Strict-Transport-Security': 'max-age=60;\n includeSubDomains\n' },
  });
  const dispatcher = new Agent({ connect: { ca: first.certificate, checkServerIdentity: () => undefined } });
  const { statusCode, headers } = await request(broker.app.authUrl().replace('http:', 'https:'), {
    dispatcher,
  });
  await dispatcher.destroy();
  expect(statusCode).toBe(303);
  expect(headers['set-cookie']).toMatch(/^__Host-.*; HttpOnly; SameSite=Lax; Secure$/);
  expect(headers['strict-transport-security']).toBe('max-age=60; includeSubDomains');
});

test('tlsMinVersion refuses an older client', async () => {
  const broker = await startHttps({ tlsMinVersion: '1.3' });
  expect(await served(broker)).toBe('CN=first');
  await expect(served(broker, { maxVersion: 'TLSv1.2' })).rejects.toThrow(/protocol version/);
});

test('a new certificate is served after a reload, or by itself, and half a pair is not', async () => {
  const broker = await startHttps();
  install(broker.folder, second);
  await broker.reload();
  expect(await served(broker)).toBe('CN=second');

  install(broker.folder, { ...second, certificate: first.certificate });
  const refused = () => broker.logs.some(({ msg }) => msg.startsWith('TLS certificate not reloaded'));
  await vi.waitUntil(refused, { timeout: 30_000 });
  expect(await served(broker)).toBe('CN=second');

  install(broker.folder, first);
  await vi.waitUntil(async () => (await served(broker)) === 'CN=first', { timeout: 30_000, interval: 200 });
});
