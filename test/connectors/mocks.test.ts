import { describe, expect, test } from 'vitest';
import { dexClient } from '../grpc/support.ts';
import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { run } from '../support/users.ts';
import { check } from '../support/config-check.ts';
import { enterPassword, offeredSeed, totpCode } from '../support/local-accounts.ts';
import { freePort } from '../support/ports.ts';
import { OFFLINE } from './support.ts';

const KILGORE = { name: 'Kilgore Trout', email: 'kilgore@kilgore.trout', email_verified: true };
const CONFIG = { username: 'admin', password: 'pass word' };
const connectors = [
  { type: 'mockCallback', id: 'mock', name: 'Mock' },
  { type: 'mockPassword', id: 'pass/word', name: 'Password', config: CONFIG },
  { type: 'mockPassword', id: 'other', name: 'Other', config: CONFIG },
];

const grpcPort = await freePort();
const broker = await startBroker(
  ({ port }) => ({
    web: { http: `127.0.0.1:${port}`, clientRemoteIP: { header: 'X-Real-IP' } },
    grpc: { addr: `127.0.0.1:${grpcPort}` },
    oauth2: { skipApprovalScreen: true, passwordConnector: 'pass/word' },
    connectors,
    mfa: { authenticators: [{ id: 'phone', type: 'TOTP', connectorTypes: ['mockPassword'] }] },
    staticClients: [
      client(),
      client({ id: 'books', roleAssignments: [{ groupName: 'authors', roleName: 'writer' }] }),
      client({ id: 'vault', mfaChain: ['phone'] }),
    ],
  }),
  { env: { DEX_API_CONNECTORS_CRUD: 'true' } },
);
const { app } = broker;

const type = (login, { connector_id = 'pass/word', to = app, ...options } = {}) =>
  enterPassword(to, login, { password: CONFIG.password, params: { connector_id, ...OFFLINE }, ...options });
const grant = (username, password, address = '192.0.2.1', to = app) =>
  to.post('/token', { grant_type: 'password', ...OFFLINE, username, password }, { 'x-real-ip': address });
const alarmsOf = (id) =>
  broker.logs.filter((line) => line.level === 'WARN' && line.connector_id === id && /MOCK/.test(line.msg));

describe('mockCallback', () => {
  test("signs anyone in as Dex's person, with roles, and refreshes", async () => {
    const books = new TestApp(broker.issuer, 'books');
    const { claims, tokens } = await books.signIn({ connector_id: 'mock', ...OFFLINE });
    const expected = {
      ...KILGORE,
      sub: 'Cg0wLTM4NS0yODA4OS0wEgRtb2Nr',
      groups: ['authors'],
      roles: ['writer'],
    };
    expect(claims).toMatchObject(expected);
    expect(claims).not.toHaveProperty('preferred_username');
    expect((await books.refresh(tokens.refresh_token)).claims).toMatchObject(expected);
  });

  test('exchanges any token', async () => {
    const { body } = await app.post('/token', {
      grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
      connector_id: 'mock',
      scope: 'openid profile',
      subject_token: 'anything',
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    });
    expect((await app.userinfo(body.access_token)).body.name).toBe('Kilgore Trout');
  });
});

describe('mockPassword', () => {
  test('signs in on the page and with the grant, and refreshes', async () => {
    const { claims, tokens } = await type('admin');
    expect(claims).toMatchObject(KILGORE);
    expect((await app.refresh(tokens.refresh_token)).claims).toMatchObject({ ...KILGORE, sub: claims.sub });
    expect((await grant('admin', CONFIG.password)).claims.sub).toBe(claims.sub);
  });

  test.each([
    ['Admin', CONFIG.password],
    ['admin', 'password'],
    ['admin', ''],
  ])('refuses %s with "%s"', async (login, password) => {
    const { page } = await type(login, { password, address: '192.0.2.2' });
    expect([page.status, page.text]).toEqual([
      401,
      expect.stringContaining('The username or the password is wrong.'),
    ]);
    expect(broker.logs.findLast(({ cause }) => cause).cause).toBe('invalid_credentials');
  });
});

describe('a connector that takes a password', () => {
  test('is throttled over every spelling of a login, apart from other connectors', async () => {
    const address = '192.0.2.3';
    const spellings = ['ADMIN', ' admin ', 'ａｄｍｉｎ', 'ad\u00admin', 'ádmin'];
    for (const login of [...spellings, ...spellings])
      expect((await grant(login, 'x', address)).status).toBe(401);
    expect((await grant('admin', CONFIG.password, address)).status).toBe(429);
    expect((await type('admin', { address })).page.status).toBe(429);
    expect((await type('admin', { address, connector_id: 'other' })).claims.name).toBe('Kilgore Trout');
  });

  test('reads no more of a login than one can hold', async () => {
    const address = '192.0.2.7';
    const long = (ending) => grant('a'.repeat(400) + ending, 'x', address);
    for (let guess = 0; guess < 10; guess++) expect((await long(String(guess))).status).toBe(401);
    expect((await long('other')).status).toBe(429);
  });

  test('takes a burst of right passwords', async () => {
    const burst = Array.from({ length: 25 }, () => grant('admin', CONFIG.password, '192.0.2.4'));
    expect(new Set((await Promise.all(burst)).map(({ status }) => status))).toEqual(new Set([200]));
  });

  test('gives known browsers tries of their own, which they share', async () => {
    const [address, connector_id] = ['192.0.2.5', 'other'];
    const [first, second, stranger] = [new Browser(), new Browser(), new Browser()];
    const status = async (browser, password) =>
      (await type('admin', { address, connector_id, browser, password })).page.status;
    for (const browser of [first, second]) await status(browser, CONFIG.password);
    for (let guess = 0; guess < 10; guess++) await status(stranger, 'x');
    expect([await status(stranger, 'x'), await status(first, 'x')]).toEqual([429, 401]);
    for (let guess = 1; guess < 10; guess++) await status(first, 'x');
    expect(await status(second, 'x')).toBe(429);
  });

  test('is followed by a second factor, which the grant cannot skip', async () => {
    const vault = new TestApp(broker.issuer, 'vault');
    const { page, browser } = await type('admin', { to: vault });
    const { claims } = await vault.finish(await browser.submit(page, { code: totpCode(offeredSeed(page)) }));
    expect(claims.name).toBe('Kilgore Trout');
    expect((await grant('admin', CONFIG.password, '192.0.2.6', vault)).status).toBe(401);
    expect(broker.logs.findLast(({ cause }) => cause).cause).toBe('mfa_required');
  });

  test("answers neither at another connector's page nor at the callback", async () => {
    const browser = new Browser();
    const { url } = await browser.visit(app.authUrl({ connector_id: 'other' }));
    const form = { login: 'admin', password: CONFIG.password };
    const elsewhere = await browser.visit(url.href.replace('/other/', '/pass%2Fword/'), { form });
    expect(broker.failureOf(elsewhere).cause).toBe('login_stale');
    const callback = await browser.visit(`${broker.callback}?state=${url.searchParams.get('req')}`);
    expect(broker.failureOf(callback).cause).toBe('wrong_connector');
    expect((await app.finish(await browser.visit(url, { form }))).claims.name).toBe('Kilgore Trout');
  });

  test('is the only kind that passwordConnector may name', () => {
    const errorsWith = (passwordConnector) => check({ connectors, oauth2: { passwordConnector } }).errors;
    expect(errorsWith('other')).toEqual([]);
    expect(errorsWith('mock')).toEqual([expect.stringContaining('this connector cannot check a password')]);
  });
});

describe('a mock is announced', () => {
  test('at the start, by check and by doctor', async () => {
    expect(connectors.map(({ id }) => alarmsOf(id).length)).toEqual([1, 1, 1]);
    expect(check({ connectors }).lines).toEqual(
      Array(3).fill(expect.stringContaining('warning: this connector is a MOCK')),
    );
    expect((await run('doctor', broker.file)).stdout).toMatch(/mock \(mockCallback\)\n.*is a MOCK/);
  });

  test('when the API made it, too', async () => {
    const stored = {
      id: 'stored',
      type: 'mockPassword',
      name: 'Stored',
      config: Buffer.from(JSON.stringify(CONFIG)),
    };
    await dexClient(grpcPort).CreateConnector({ connector: stored });
    expect((await type('admin', { connector_id: 'stored' })).claims.name).toBe('Kilgore Trout');
    expect(alarmsOf('stored')).not.toEqual([]);
  });
});
