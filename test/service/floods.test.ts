import { randomUUID } from 'node:crypto';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { beforeAll, expect, test, vi } from 'vitest';
import { MemoryStore } from '../../src/store/memory/memory-store.ts';
import { Traces } from '../../src/telemetry/trace.ts';
import { pass, startDevice, startWithIdp } from '../oidc/support.ts';
import { client, REDIRECT_URI } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { samlApp, TestSamlApp } from '../support/saml-app.ts';

const OTHER = '203.0.113.1';
const from = (address) => ({ 'x-real-ip': address });
/** Each from another subscriber's network of one IPv6 site. */
const flooder = (index) => from(`2001:db8:1:${index}::1`);

let broker, app, store;

beforeAll(async () => {
  const put = vi.spyOn(MemoryStore.prototype, 'put');
  broker = await startWithIdp({
    staticClients: [client({ redirectURIs: [REDIRECT_URI, '/device/callback'] })],
    samlApps: [samlApp('chat')],
  });
  await broker.change({
    web: { http: `127.0.0.1:${broker.port}`, clientRemoteIP: { header: 'X-Real-IP' } },
  });
  [store] = put.mock.contexts;
  put.mockRestore();
  app = broker.app;
});

/** Copies of the row that one request leaves stand in for all but the last hundred requests. */
async function flood(collection, rows, request) {
  const before = new Set((await store.headings(collection)).map(({ key }) => key));
  await request(flooder(0));
  const { key, tags } = (await store.headings(collection)).find((row) => !before.has(row.key));
  const { value } = await store.get(collection, key);
  const expiresAt = Date.now() + 4 * 24 * 3600_000;
  for (let copy = 0; copy < rows * 1.1; copy++)
    await store.put(collection, `${copy}`, value, { tags, expiresAt });
  for (let index = 1; index <= 100; index++) await request(flooder(index));
  expect(await store.count(collection)).toBeLessThanOrEqual(rows + 100);
}

/** Sends only the first request of each visit, with these headers. */
function firstHop(headers) {
  const browser = Object.assign(new Browser(), { stopAt: () => true });
  const visit = browser.visit.bind(browser);
  return Object.assign(browser, { visit: (url, options) => visit(url, { ...options, headers }) });
}

const goOn = (url, { cookies }) => Object.assign(new Browser(), { cookies }).visit(url);

test("a flood of logins ends no one else's", async () => {
  const browser = firstHop({});
  const { url } = await browser.visit(app.authUrl());
  await flood('logins', 20_000, (headers) => firstHop(headers).visit(app.authUrl()));
  expect((await app.finish(await goOn(url, browser))).claims).toBeDefined();
});

test("a flood of device codes ends no one else's", async () => {
  const device = await startDevice(app);
  await flood('device-requests', 20_000, (headers) => app.post('/device/code', {}, headers));
  await device.enter();
  expect((await device.poll()).status).toBe(200);
});

test("a flood of pushed requests ends no one else's", async () => {
  const push = (headers) =>
    app.post('/request', Object.fromEntries(new URL(app.authUrl()).searchParams), headers);
  const { request_uri } = (await push(from(OTHER))).body;
  await flood('pushed-requests', 20_000, push);
  expect((await app.signIn({ request_uri })).claims).toBeDefined();
});

test("a flood of posted SAML requests ends no one else's", async () => {
  const post = (headers) =>
    new TestSamlApp(broker.issuer, 'chat').signIn({ browser: firstHop(headers), binding: 'post' });
  const { page } = await post(from(OTHER));
  await flood('saml-requests', 20_000, post);
  expect((await new Browser().visit(page.url)).posted).toHaveProperty('SAMLResponse');
});

test("a flood of failures drops no one else's trace", async () => {
  const fail = (headers) => firstHop(headers).visit(`${broker.issuer}/choose`);
  const { reference } = broker.failureOf(await fail(from(OTHER)));
  await flood('traces-failure', 2000, fail);
  const trace = await new Traces(store, Date.now).get(reference);
  expect(Object.keys(trace)).toEqual(['reference', 'steps', 'outcome', 'endedAt']);
});

test('a flood of DPoP proofs is refused at its source, and no used proof is good again', async () => {
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  const header = { alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) };
  const proof = () =>
    new SignJWT({ htm: 'POST', htu: `${broker.issuer}/token`, jti: randomUUID() })
      .setIssuedAt()
      .setProtectedHeader(header)
      .sign(privateKey);
  const errorOf = async (dpop, headers) =>
    broker
      .refusal(
        await app.post('/token', { grant_type: 'refresh_token', refresh_token: 'x' }, { dpop, ...headers }),
      )
      .slice(0, 2);
  const crowd = (marks) => {
    pass(10_000);
    vi.spyOn(store, 'count').mockResolvedValue(marks);
  };
  const used = await proof();
  expect(await errorOf(used, from(OTHER))).toEqual([400, 'invalid_grant']);

  crowd(200_000);
  await store.increment('dpop:2001:db8:1::/48', 1199, 60_000);
  expect(await errorOf(await proof(), flooder(1))).toEqual([400, 'invalid_grant']);
  expect(await errorOf(await proof(), flooder(2))).toEqual([429, 'temporarily_unavailable']);
  expect(await errorOf(await proof(), from(OTHER))).toEqual([400, 'invalid_grant']);
  expect(await errorOf(used, from(OTHER))).toEqual([400, 'invalid_dpop_proof']);

  crowd(400_000);
  expect(await errorOf(await proof(), from(OTHER))).toEqual([503, 'temporarily_unavailable']);
});
