import { join } from 'node:path';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { withHeadlessBroker } from '../../src/service/headless-broker.ts';
import { resetSecondFactors } from '../../src/factors/reset.ts';
import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import {
  account,
  enterPassword,
  offeredSeed,
  otherCode,
  PASSWORD,
  SEED,
  totpCode,
} from '../support/local-accounts.ts';
import { MIRA, startOidcIdp } from '../support/oidc-idp.ts';
import { startSmtp } from '../support/smtp.ts';

const later = (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);

// The clock stands still, so no code runs out in the middle of a test.
beforeEach(() => later(0));
afterEach(() => vi.useRealTimers());

test("the tests' own codes are those of RFC 6238", () => {
  expect(totpCode(SEED, 1_111_111_109_000)).toBe('081804');
});

describe('TOTP for a local account', () => {
  let broker, strict;
  const seedOf = (name) => name.toUpperCase().padEnd(32, 'Q');

  async function begin(name, app = broker.app) {
    const { browser, page } = await enterPassword(app, `${name}@example.com`);
    const enter = async (code) => app.finish(await browser.submit(page, { code }));
    return { browser, page, enter, seed: offeredSeed(page) };
  }

  const reset = (name) =>
    withHeadlessBroker(loadConfig(broker.file, {}).config, {}, (_, { store }) =>
      resetSecondFactors(store, 'local', `id-${name}`),
    );

  beforeAll(async () => {
    broker = await startBroker(({ folder }) => ({
      storage: { type: 'sqlite3', config: { file: join(folder, 'narthex.db') } },
      staticClients: [client(), client({ id: 'strict', mfaChain: ['token'] })],
      enablePasswordDB: true,
      staticPasswords: [
        ...['ann', 'bob', 'cy', 'di', 'eve'].map((name) => account(name)),
        account('root', { totpSecret: SEED.toLowerCase().replace(/.{4}/g, '$& ') }),
        ...['drift', 'guessed'].map((name) => account(name, { totpSecret: seedOf(name) })),
      ],
      mfa: {
        authenticators: [
          { id: 'phone', type: 'TOTP', config: { issuer: 'Example SSO' } },
          { id: 'token', type: 'TOTP' },
        ],
        defaultMFAChain: ['phone'],
      },
    }));
    strict = new TestApp(broker.issuer, 'strict');
  });

  test('is enrolled at the first login, and asked for from then on', async () => {
    const first = await begin('ann');
    const uri = new URL(first.page.links.find(({ text }) => text.includes('open the app')).url);
    expect(decodeURIComponent(uri.pathname)).toBe('/Example SSO:ann@example.com');
    expect(uri.searchParams.get('secret')).toBe(first.seed.replaceAll(' ', ''));
    expect(offeredSeed((await first.enter('abc')).page)).toBe(first.seed);
    expect((await first.enter(totpCode(first.seed))).claims.name).toBe('ann');

    await broker.restart();
    const second = await begin('ann');
    expect(second.seed).toBeUndefined();
    expect((await second.enter(totpCode(first.seed))).page.text).toContain('already used');
    later(30);
    expect((await second.enter(totpCode(first.seed))).claims.name).toBe('ann');
    expect(JSON.stringify(broker.logs)).not.toContain(uri.searchParams.get('secret'));
  });

  test('offers each login its own seed, and the first to confirm wins', async () => {
    const [owner, late] = [await begin('bob'), await begin('bob')];
    expect(late.seed).not.toBe(owner.seed);
    expect((await owner.enter(totpCode(owner.seed))).claims.name).toBe('bob');
    expect((await late.enter(totpCode(late.seed))).page.status).toBe(401);
  });

  test('asks for the enrolled authenticator before it enrols another', async () => {
    const first = await begin('cy');
    await first.enter(totpCode(first.seed));
    later(30);
    const second = await begin('cy', strict);
    expect(second.seed).toBeUndefined();
    await second.enter(totpCode(first.seed));
    // A second click is no wrong guess at the next authenticator.
    const { page } = await second.enter(totpCode(first.seed));
    expect(page.status).toBe(200);
    expect((await second.enter(totpCode(offeredSeed(page)))).claims.aud).toBe('strict');
  });

  test('is asked for again when the password is sent again, and says that the first code is spent', async () => {
    const browser = new Browser();
    const form = await browser.visit(broker.app.authUrl());
    const send = () => browser.submit(form, { login: 'eve@example.com', password: PASSWORD });
    const page = await send();
    const code = totpCode(offeredSeed(page));
    expect((await broker.app.finish(await browser.submit(page, { code }))).claims.name).toBe('eve');
    expect((await browser.submit(await send(), { code })).text).toContain('already used');
  });

  test('is enrolled anew after a reset', async () => {
    const first = await begin('di');
    await first.enter(totpCode(first.seed));
    expect(await reset('di')).toBe(1);
    const second = await begin('di');
    later(30);
    expect((await second.enter(totpCode(first.seed))).page.status).toBe(401);
    expect((await second.enter(totpCode(second.seed))).claims.name).toBe('di');
  });

  test('with a seed in the config offers no enrolment, and a code serves one of two logins', async () => {
    const logins = [await begin('root'), await begin('root', strict)];
    expect(logins.map(({ seed }) => seed)).toEqual([undefined, undefined]);
    const outcomes = await Promise.all(logins.map(({ enter }) => enter(totpCode(SEED))));
    expect(outcomes.filter(({ claims }) => claims)).toHaveLength(1);
  });

  test('allows a clock that is one step off, and no more', async () => {
    const { enter } = await begin('drift');
    const codeAt = (seconds) => totpCode(seedOf('drift'), Date.now() + seconds * 1000);
    expect((await enter(codeAt(-60))).page.status).toBe(401);
    expect((await enter(codeAt(60))).page.status).toBe(401);
    expect((await enter(codeAt(-30))).claims.name).toBe('drift');
  });

  test('allows 10 guesses in 15 minutes and 30 a day over all logins, until a reset', async () => {
    const code = () => totpCode(seedOf('guessed'));
    const judged = [];
    for (let round = 0; round < 4; round++) {
      const { enter } = await begin('guessed');
      const outcomes = await Promise.all(Array.from({ length: 12 }, () => enter(otherCode(code()))));
      judged.push(outcomes.filter(({ page }) => page.status === 401).length);
      later(15 * 60 + 1);
    }
    expect(judged).toEqual([10, 10, 10, 0]);
    const { enter } = await begin('guessed');
    expect((await enter(code())).page.text).toContain('Try again in 23 hours');
    await reset('guessed');
    expect((await enter(code())).claims.name).toBe('guessed');
  });
});

describe('which authenticator is due', () => {
  let broker, idp, smtp;
  const app = (id) => new TestApp(broker.issuer, id);
  const params = { connector_id: 'corp', scope: 'openid email offline_access' };

  beforeAll(async () => {
    [idp, smtp] = [await startOidcIdp(), await startSmtp()];
    broker = await startBroker(({ callback }) => ({
      sessions: { ssoSharedWithDefault: 'all' },
      staticClients: [
        client(),
        client({ id: 'exempt', mfaChain: [] }),
        client({ id: 'both', mfaChain: ['mail', 'phone'] }),
        client({ id: 'prod', mfaChain: [], labels: { env: 'prod' } }),
      ],
      accessRules: [
        { name: 'all', allow: { appLabels: { '*': '*' } } },
        { name: 'prod', allow: { appLabels: { env: 'prod' } }, requireMFA: true },
      ],
      connectors: [idp.connector(callback)],
      enablePasswordDB: true,
      staticPasswords: [account('ann')],
      mfa: {
        authenticators: [
          { id: 'local-only', type: 'TOTP', connectorTypes: ['local'] },
          smtp.authenticator(),
          { id: 'phone', type: 'TOTP' },
        ],
        defaultMFAChain: ['local-only'],
      },
    }));
  });
  beforeEach(() => void (idp.user = MIRA));

  test('connectorTypes limits an authenticator, and an empty mfaChain turns the default off', async () => {
    expect((await broker.app.signIn(params)).claims.email).toBe(MIRA.email);
    expect((await enterPassword(broker.app, 'ann@example.com')).page.url.pathname).toBe('/dex/mfa');
    expect((await enterPassword(app('exempt'), 'ann@example.com')).claims.name).toBe('ann');
  });

  test('a chain is passed in order', async () => {
    const browser = new Browser();
    const { page } = await app('both').signIn(params, browser);
    const enrolment = await browser.submit(page, { code: smtp.lastCode() });
    const done = await browser.submit(enrolment, { code: totpCode(offeredSeed(enrolment)) });
    expect((await app('both').finish(done)).claims.email).toBe(MIRA.email);
  });

  test("requireMFA is met by the upstream's factor without ours", async () => {
    idp.user = { ...MIRA, amr: ['pwd', 'mfa'] };
    expect((await app('prod').signIn(params)).claims.email).toBe(MIRA.email);
  });

  test('requireMFA steps a session up with our factor, which then lasts through a refresh', async () => {
    const [browser, prod] = [new Browser(), app('prod')];
    await broker.app.signIn(params, browser);
    const passive = await prod.signIn({ ...params, prompt: 'none' }, browser);
    expect(passive.page.url.searchParams.get('error')).toBe('interaction_required');

    const { page } = await prod.signIn(params, browser);
    const { tokens } = await prod.finish(await browser.submit(page, { code: smtp.lastCode() }));
    expect((await prod.refresh(tokens.refresh_token)).claims.email).toBe(MIRA.email);
    expect((await prod.signIn(params, browser)).claims.email).toBe(MIRA.email);
  });

  test('requireMFA passes over email for someone whose address is not verified', async () => {
    idp.user = { ...MIRA, sub: 'unverified', email_verified: false };
    expect(offeredSeed((await app('prod').signIn(params)).page)).toBeDefined();
  });

  test.each([
    ['app', undefined],
    ['both', 'mfa_required'],
    ['prod', 'mfa_required'],
  ])('token exchange for %s ends in %s', async (id, cause) => {
    const before = broker.logs.length;
    const { status } = await app(id).post('/token', {
      grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
      connector_id: 'corp',
      scope: 'openid',
      subject_token: await idp.sign(MIRA),
      subject_token_type: 'urn:ietf:params:oauth:token-type:id_token',
    });
    expect(broker.logs.slice(before).find((line) => line.cause)?.cause).toBe(cause);
    expect(status === 200).toBe(cause === undefined);
  });
});
