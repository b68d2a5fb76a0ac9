import { join } from 'node:path';
import bcrypt from 'bcrypt';
import { afterEach, beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { account, enterPassword, PASSWORD } from '../support/local-accounts.ts';

let brokers;

beforeAll(async () => {
  const file = join(scratchFolder(), 'shared.db');
  const configure = ({ port }) => ({
    storage: { type: 'sqlite3', config: { file } },
    web: { http: `127.0.0.1:${port}`, clientRemoteIP: { header: 'X-Real-IP' } },
    oauth2: { skipApprovalScreen: true, passwordConnector: 'local' },
    enablePasswordDB: true,
    staticPasswords: ['ann', 'bob', 'cy', 'di', 'eve'].map((name) => account(name)),
  });
  brokers = [await startBroker(configure), await startBroker(configure)];
});

// These tests count hundreds of attempts, and are not about the hash.
beforeEach(() => void vi.spyOn(bcrypt, 'compare').mockImplementation(async (typed) => typed === PASSWORD));
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

/** The statuses of parallel password grants, spread over both replicas. */
async function attempts(count, attempt) {
  const replies = await Promise.all(
    Array.from({ length: count }, (_, index) => {
      const { name, address, password = 'wrong' } = attempt(index);
      const form = { grant_type: 'password', scope: 'openid', username: `${name}@example.com`, password };
      return brokers[index % 2].app.post('/token', form, { 'x-real-ip': address });
    }),
  );
  const statuses = {};
  for (const { status } of replies) statuses[status] = (statuses[status] ?? 0) + 1;
  return statuses;
}

const signIn = (name, options) => enterPassword(brokers[0].app, `${name}@example.com`, options);

test.each(['ann', 'nobody'])('of parallel guesses at %s on two replicas, ten are judged', async (name) => {
  expect(await attempts(25, () => ({ name, address: '192.0.2.1' }))).toEqual({ 401: 10, 429: 15 });
  expect(bcrypt.compare).toHaveBeenCalledTimes(10);
});

test('a burst of right passwords is not throttled', async () => {
  const right = () => ({ name: 'bob', address: '192.0.2.2', password: PASSWORD });
  expect(await attempts(25, right)).toEqual({ 200: 25 });
});

test('a throttled address waits 15 minutes, however it goes on, and others do not wait', async () => {
  const address = '192.0.2.3';
  const start = Date.now();
  vi.setSystemTime(start);
  await attempts(10, () => ({ name: 'cy', address }));
  expect((await signIn('cy', { address: '192.0.2.4' })).claims.name).toBe('cy');

  vi.setSystemTime(start + 14 * 60_000);
  const { page } = await signIn('CY', { address });
  expect([page.status, page.headers['retry-after']]).toEqual([429, '60']);
  expect(page.text).toContain('Too many attempts. Try again in 1 minute.');
  vi.setSystemTime(start + 15 * 60_000 + 1);
  expect((await signIn('cy', { address })).claims.name).toBe('cy');
});

test('a browser that has signed in keeps its own tries beside a stranger at its address', async () => {
  const address = '192.0.2.5';
  const [owner, stranger] = [new Browser(), new Browser()];
  await signIn('di', { address, browser: owner });
  await signIn('bob', { address, browser: stranger });
  await attempts(10, () => ({ name: 'di', address }));
  expect((await signIn('di', { address, browser: stranger })).page.status).toBe(429);
  expect((await signIn('di', { address, browser: owner })).claims.name).toBe('di');
});

test('guesses from many addresses leave each fewer tries, and the owner still gets in', async () => {
  expect(await attempts(50, (index) => ({ name: 'eve', address: `198.51.100.${index}` }))).toEqual({
    401: 50,
  });
  const oneNetwork = (index) => ({ name: 'eve', address: `2001:db8::${index + 1}` });
  expect(await attempts(5, oneNetwork)).toEqual({ 401: 2, 429: 3 });
  expect((await signIn('eve', { address: '192.0.2.6' })).claims.name).toBe('eve');
});

test('one address may try a hundred logins', async () => {
  const spray = (index) => ({ name: `user${index}`, address: '192.0.2.7' });
  expect(await attempts(104, spray)).toEqual({ 401: 100, 429: 4 });
});
