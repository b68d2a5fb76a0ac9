import { gzipSync } from 'node:zlib';
import { SignJWT } from 'jose';
import { describe, expect, test, vi } from 'vitest';
import { startBroker } from '../../support/broker.ts';
import { startEntra } from '../../support/entra.ts';
import { newKeyPair } from '../../support/key-pair.ts';
import { MIRA, startOidcIdp } from '../../support/oidc-idp.ts';
import { DISCOVERY, later, OFFLINE, oidcSite } from '../support.ts';

const { idp, site, sendIdToken, answer } = await oidcSite();

const HOUR = 3_600_000;
const MIB = 1024 * 1024;

test('upstreams that are down, at start or later, fail their own logins only, and recover', async () => {
  const [flaky, entra] = await Promise.all([startOidcIdp(), startEntra()]);
  await flaky.stop();
  entra.intercept = () => ({ status: 503 });
  const { app, failureOf } = await startBroker(({ callback }) => ({
    connectors: [
      flaky.connector(callback, { id: 'flaky' }),
      entra.connector(callback),
      idp.connector(callback),
    ],
  }));
  async function outcomes() {
    const logins = await Promise.all(
      ['flaky', 'entra', 'corp'].map((connector_id) => app.signIn({ connector_id })),
    );
    return logins.map(({ claims, page }) => claims?.name ?? `${page.status} ${failureOf(page).cause}`);
  }
  expect(await outcomes()).toEqual(['502 upstream_unreachable', '502 oidc_bad_discovery', MIRA.name]);

  await flaky.start();
  entra.reset();
  expect(await outcomes()).toEqual([MIRA.name, MIRA.name, MIRA.name]);

  const { tokens } = await app.signIn({ ...OFFLINE, connector_id: 'flaky' });
  await flaky.stop();
  expect((await app.refresh(tokens.refresh_token)).status).toBe(502);
  await flaky.start();
  expect((await app.refresh(tokens.refresh_token)).status).toBe(200);
});

describe('discovery and keys', () => {
  test('are fetched once for many logins', async () => {
    await site.use();
    await Promise.all([site.signIn(), site.signIn(), site.signIn()]);
    expect([DISCOVERY, '/keys'].map((path) => idp.requestsTo(path).length)).toEqual([1, 1]);
  });

  test.each([DISCOVERY, '/keys'])('the last good copy of %s bridges a day, and no more', async (path) => {
    await site.signIn();
    answer(path, { status: 500 });
    later(23 * HOUR);
    await site.signIn();
    later(2 * HOUR);
    expect((await site.failure()).page).toBe(502);
  });

  test('a new key is used at once, and a withdrawn one ends within ten minutes', async () => {
    await site.signIn();
    const { privateKey, publicKey } = newKeyPair('ec', { namedCurve: 'P-256' });
    answer('/keys', { json: { keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'next' }] } });
    sendIdToken((claims) =>
      new SignJWT(claims).setProtectedHeader({ alg: 'ES256', kid: 'next' }).sign(privateKey),
    );
    await site.signIn();
    idp.intercept = undefined;
    later(10 * 60_000 + 1);
    expect((await site.failure()).cause).toBe('oidc_unknown_key');
  });

  test('a token without kid is tried against each key, and keys of other kinds are passed over', async () => {
    const pairs = [1, 2].map(() => newKeyPair('ec', { namedCurve: 'P-256' }));
    const keys = [{ kty: 'future' }, ...pairs.map(({ publicKey }) => publicKey.export({ format: 'jwk' }))];
    answer('/keys', { json: { keys } });
    sendIdToken((claims) =>
      new SignJWT(claims).setProtectedHeader({ alg: 'ES256' }).sign(pairs[1].privateKey),
    );
    expect((await site.claims()).name).toBe(MIRA.name);
  });

  test.each([
    ['a web page', { headers: { 'content-type': 'text/html' }, body: '<html>' }, 'text/html'],
    ['without an issuer', { json: {} }, 'issuer'],
    [
      'with a script for an endpoint',
      { json: { issuer: idp.origin, authorization_endpoint: 'javascript:x' } },
      'authorization_endpoint',
    ],
  ])('discovery that is %s is named as the cause', async (_title, reply, detail) => {
    answer(DISCOVERY, reply);
    expect(await site.failure()).toMatchObject({
      page: 502,
      cause: 'oidc_bad_discovery',
      detail: expect.stringContaining(detail),
    });
  });
});

describe('every call', () => {
  const PATHS = [DISCOVERY, '/token', '/keys', '/userinfo'];
  const gzipped = (text) => ({ headers: { 'content-encoding': 'gzip' }, body: gzipSync(text) });
  const tooMuch = ' '.repeat(4 * MIB + 1);

  test.each(PATHS)('to %s ends after ten seconds', async (path) => {
    await site.use({ getUserInfo: true });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    idp.intercept = ({ url }) =>
      url.pathname === path ? new Promise(() => void vi.advanceTimersByTime(10_000)) : undefined;
    expect(await site.failure()).toMatchObject({
      page: 502,
      cause: 'upstream_timeout',
      url: idp.origin + path,
    });
  });

  test.each([
    ...PATHS.map((path) => [path, 'in chunks', { body: tooMuch }]),
    ['/keys', 'as announced', { headers: { 'content-length': String(tooMuch.length) }, body: '{' }],
    ['/keys', 'once unpacked', gzipped(tooMuch)],
  ])('to %s refuses more than 4 MiB %s', async (path, _title, reply) => {
    await site.use({ getUserInfo: true });
    answer(path, reply);
    expect(await site.failure()).toMatchObject({ page: 502, cause: 'upstream_too_large' });
  });

  test('takes a large reply below the cap, and gzip that it did not ask for', async () => {
    await site.use({ getUserInfo: true });
    answer('/userinfo', gzipped(JSON.stringify({ ...MIRA, name: 'Unpacked' }).padEnd(4 * MIB)));
    expect((await site.claims()).name).toBe('Unpacked');
  });

  test('follows a redirect for a document, but not in circles or to another plain address', async () => {
    answer(DISCOVERY, { redirect: DISCOVERY });
    expect((await site.failure()).cause).toBe('upstream_bad_redirect');
    const other = await startOidcIdp();
    answer(DISCOVERY, { redirect: other.origin + DISCOVERY });
    expect([(await site.failure()).cause, other.requests]).toEqual(['upstream_bad_redirect', []]);
    idp.intercept = ({ url }) =>
      url.pathname === DISCOVERY && !url.search ? { redirect: `${DISCOVERY}?moved` } : undefined;
    await site.signIn();
  });

  test.each(['/token', '/userinfo'])(
    'to %s follows no redirect, since it carries a credential',
    async (path) => {
      await site.use({ getUserInfo: true });
      answer(path, { status: 307, redirect: '/elsewhere' });
      expect([(await site.failure()).status, idp.requestsTo('/elsewhere')]).toEqual([307, []]);
    },
  );
});
