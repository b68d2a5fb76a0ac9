import { beforeAll, expect, test } from 'vitest';
import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';
import { startSamlIdp } from '../support/saml-idp.ts';

let broker, telemetry;

beforeAll(async () => {
  const [idp, saml, port] = await Promise.all([startOidcIdp(), startSamlIdp(), freePort()]);
  telemetry = `http://127.0.0.1:${port}`;
  broker = await startBroker(({ callback }) => ({
    telemetry: { http: `127.0.0.1:${port}` },
    staticClients: [
      client(),
      client({ id: 'closed', roleAssignments: [{ groupName: 'Nobody', roleName: 'x' }] }),
    ],
    connectors: [idp.connector(callback), saml.connector(callback)],
  }));
});

async function get(url) {
  const reply = await fetch(url);
  return [reply.status, await reply.text()];
}
const metrics = async () => (await get(`${telemetry}/metrics`))[1];

test("Dex's health routes answer, and metrics stay off the public port", async () => {
  expect(await get(`${broker.issuer}/healthz`)).toEqual([200, 'Health check passed']);
  expect(await get(`${telemetry}/healthz/live`)).toEqual([200, 'ok']);
  for (const path of ['/healthz', '/healthz/ready']) {
    expect(await get(telemetry + path)).toEqual([200, '{"storage":{"healthy":true}}']);
  }
  expect((await get(`${broker.issuer}/metrics`))[0]).toBe(404);
});

test("metrics have Dex's names, logins by outcome, upstream latency and certificate expiry", async () => {
  await broker.app.signIn({ connector_id: 'corp' });
  await broker.app.signIn({ connector_id: 'okta' });
  await new TestApp(broker.issuer, 'closed').signIn({ connector_id: 'corp' });
  const text = await metrics();
  for (const line of [
    'http_requests_total{code="200",method="post",handler="/token"} 2',
    'request_duration_seconds_bucket{le="0.25",code="200",method="post",handler="/token"}',
    'response_size_bytes_count{code="200",method="post",handler="/token"} 2',
    'dex_build_info{version=',
    'process_resident_memory_bytes',
    'narthex_logins_total{connector="corp",client="app",outcome="success"} 1',
    'narthex_logins_total{connector="corp",client="closed",outcome="refused"} 1',
    'narthex_upstream_request_duration_seconds_count{connector="corp"}',
  ]) {
    expect(text).toContain(line);
  }
  const expiry =
    /narthex_certificate_expiry_seconds\{owner="connector:okta",fingerprint="\w{16}"\} (\d+)/.exec(text);
  expect(Number(expiry[1])).toBeGreaterThan(0);
});

test('nothing that a stranger sends becomes a label', async () => {
  const browser = new Browser();
  for (const url of [
    `${broker.issuer}/stranger`,
    `${broker.issuer}/callback/stranger`,
    `${broker.issuer}/auth/stranger`,
    broker.app.authUrl({ client_id: 'stranger' }),
    broker.app.authUrl({ connector_id: 'stranger' }),
  ]) {
    await browser.visit(url);
  }
  await broker.app.post('/token', {
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    connector_id: 'stranger',
  });
  const text = await metrics();
  expect(text).toContain('handler="/callback/{connector}"');
  expect(text).not.toContain('stranger');
});

test('a refused reload shows until a good one follows', async () => {
  await broker.reload(() => 'issuer: [');
  expect(await metrics()).toContain('narthex_config_last_reload_successful 0');
  await broker.reload();
  expect(await metrics()).toContain('narthex_config_last_reload_successful 1');
});
