import { beforeAll, expect, test } from 'vitest';
import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { account, enterPassword, offeredSeed, totpCode } from '../support/local-accounts.ts';
import { startSmtp } from '../support/smtp.ts';

const CHAINS = { 'phone-first': ['phone', 'mail'], 'phone-only': ['phone'] };

let broker, smtp;

beforeAll(async () => {
  smtp = await startSmtp();
  broker = await startBroker(() => ({
    staticClients: Object.entries(CHAINS).map(([id, mfaChain]) => client({ id, mfaChain })),
    enablePasswordDB: true,
    staticPasswords: [
      ...Object.keys(CHAINS).map((id) => account(id)),
      account('new', { emailVerified: false }),
    ],
    mfa: { authenticators: [{ id: 'phone', type: 'TOTP' }, smtp.authenticator()], defaultMFAChain: ['mail'] },
  }));
});

test.each(Object.keys(CHAINS))('at %s, someone who gets codes by mail enrols only after one', async (id) => {
  const app = new TestApp(broker.issuer, id);
  const { browser, page } = await enterPassword(app, `${id}@example.com`);
  expect(offeredSeed(page)).toBeUndefined();

  const enrolment = await browser.submit(page, { code: smtp.lastCode() });
  const done = await browser.submit(enrolment, { code: totpCode(offeredSeed(enrolment)) });
  expect((await app.finish(done)).claims.name).toBe(id);
  expect((await enterPassword(app, `${id}@example.com`)).page.text).toContain('authenticator app shows');
});

test('someone to whom no code can be mailed enrols at once', async () => {
  const { page } = await enterPassword(new TestApp(broker.issuer, 'phone-only'), 'new@example.com');
  expect(offeredSeed(page)).toBeDefined();
});
