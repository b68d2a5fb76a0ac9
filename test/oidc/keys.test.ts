import fc from 'fast-check';
import { decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { maintained, publishedKeys, signingKey } from '../../src/oidc/keys/rotation.ts';
import { sqlite } from '../store/support.ts';
import { discoveryOf, getJson, OFFLINE, pass, startWithIdp, verified } from './support.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

const kidsAt = async ({ issuer }) => (await getJson(`${issuer}/keys`)).keys.map(({ kid }) => kid);
const headerOf = async ({ app }) => decodeProtectedHeader((await app.signIn()).tokens.id_token);

test.each(['RS256', 'ES256'])('%s keys rotate on two replicas as one', async (algorithm) => {
  pass(0);
  const first = await startWithIdp({ storage: sqlite(), signer: { config: { algorithm } } });
  const second = await first.replica();
  const reply = await fetch(`${second.issuer}/keys`);
  expect(reply.headers.get('cache-control')).toBe('max-age=600, must-revalidate');
  const [old, ...none] = (await reply.json()).keys;
  expect([old.alg, old.use, old.d, none]).toEqual([algorithm, 'sig', undefined, []]);

  pass(5 * HOUR + 45 * MINUTE);
  const [here, there] = await Promise.all([kidsAt(first), kidsAt(second)]);
  expect(here).toEqual([old.kid, expect.any(String)]);
  expect(there).toEqual(here);

  pass(14 * MINUTE);
  const { tokens } = await first.app.signIn(OFFLINE);
  expect(decodeProtectedHeader(tokens.id_token).kid).toBe(old.kid);
  pass(MINUTE);
  expect(await headerOf(first)).toEqual({ alg: algorithm, kid: here[1] });
  const refreshed = (await second.app.refresh(tokens.refresh_token)).body;
  expect(decodeProtectedHeader(refreshed.id_token).kid).toBe(here[1]);

  pass(23 * HOUR + 58 * MINUTE);
  await verified(first, tokens.id_token);
  expect((await second.app.userinfo(tokens.access_token)).status).toBe(200);
  pass(13 * MINUTE);
  expect(await kidsAt(second)).not.toContain(old.kid);
  expect((await first.app.signIn({ id_token_hint: tokens.id_token })).claims).toBeDefined();
});

test('a key survives a restart, and a new algorithm is announced before it signs', async () => {
  const broker = await startWithIdp({ storage: sqlite() });
  const before = await headerOf(broker);
  await broker.restart();
  await broker.change({ signer: { config: { algorithm: 'RS256' } } });
  expect((await discoveryOf(broker)).id_token_signing_alg_values_supported).toEqual(['ES256', 'RS256']);
  expect(await headerOf(broker)).toEqual(before);
  pass(15 * MINUTE);
  expect((await headerOf(broker)).alg).toBe('RS256');
});

test('whatever the traffic and the reloads, a cached key set verifies every live token', async () => {
  const step = fc.record({
    wait: fc.integer({ min: 0, max: 3 * HOUR }),
    periodMs: fc.constantFrom(MINUTE, HOUR, 6 * HOUR),
    tokenMs: fc.constantFrom(MINUTE, 5 * HOUR),
    cacheMs: fc.constantFrom(1000, 10 * MINUTE, HOUR),
  });
  const holds = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 40 }), async (steps) => {
    let ring = [];
    let now = 0;
    const caches = [];
    const tokens = [];
    for (const { wait, ...schedule } of steps) {
      now += wait;
      ring = await maintained(ring, { alg: 'ES256', ...schedule }, () => now);
      const kids = publishedKeys(ring, now).map(({ kid }) => kid);
      caches.push({ kids, until: now + schedule.cacheMs });
      tokens.push({ kid: signingKey(ring, now).kid, until: now + schedule.tokenMs });
      const live = (entries) => entries.filter(({ until }) => until > now);
      for (const cache of live(caches)) for (const { kid } of live(tokens)) expect(cache.kids).toContain(kid);
      expect(ring.filter(({ privateJwk }) => privateJwk).length).toBeLessThanOrEqual(2);
    }
  });
  await fc.assert(holds, { seed: 4, numRuns: 25 });
});
