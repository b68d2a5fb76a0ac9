import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { probeSmtp } from '../../src/factors/smtp-probe.ts';
import { makeAuthority } from '../support/authority.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { account, enterPassword, otherCode, PASSWORD } from '../support/local-accounts.ts';
import { startSmtp } from '../support/smtp.ts';

afterEach(() => vi.useRealTimers());

describe('a code by email', () => {
  let broker, smtp;
  const NAMES = ['ann', 'bob', 'cy', 'di', 'eve', 'flo', 'gus', 'hal', 'ida'];

  async function begin(name) {
    const { browser, page } = await enterPassword(broker.app, `${name}@example.com`);
    const enter = async (code) => broker.app.finish(await browser.submit(page, { code }));
    return { browser, page, enter, code: smtp.mails.at(-1)?.code };
  }

  beforeAll(async () => {
    smtp = await startSmtp();
    broker = await startBroker(() => ({
      oauth2: { skipApprovalScreen: true, passwordConnector: 'local' },
      enablePasswordDB: true,
      staticPasswords: [
        ...NAMES.map((name) => account(name)),
        account('unverified', { emailVerified: false }),
        account('two@example.org, one'),
      ],
      mfa: { authenticators: [smtp.authenticator()], defaultMFAChain: ['mail'] },
    }));
  });

  test('is sent once, works as people paste it, and stays out of the log', async () => {
    const { browser, page, enter, code } = await begin('ann');
    await browser.visit(page.url);
    expect(smtp.mails).toHaveLength(1);
    expect(smtp.mails[0].to).toEqual(['ann@example.com']);
    expect(smtp.mails[0].raw).toContain('to sign in to Test App');
    expect((await enter(otherCode(code))).page.status).toBe(401);
    expect((await enter(` ${code.slice(0, 3)} ${code.slice(3)}\n`)).claims.name).toBe('ann');
    expect(JSON.stringify(broker.logs)).not.toMatch(new RegExp(`\\b${code}\\b`));
  });

  test('may be sent twice by a double click, and no other code passes afterwards', async () => {
    const { enter, code } = await begin('bob');
    const outcomes = await Promise.all([enter(code), enter(code)]);
    expect(outcomes.map(({ claims }) => claims.name)).toEqual(['bob', 'bob']);
    expect(broker.failureOf((await enter(otherCode(code))).page).cause).toBe('login_stale');
  });

  test('belongs to its own login and its own browser', async () => {
    const [first, second] = [await begin('cy'), await begin('cy')];
    expect((await second.enter(first.code)).page.text).toContain('That code is not right');
    const forged = await new Browser().submit(first.page, { code: first.code });
    expect(broker.failureOf(forged).cause).toBe('wrong_browser');
    expect((await first.enter(first.code)).claims.name).toBe('cy');
  });

  test('does not pass for another account that the same login turns to', async () => {
    const { browser, page, enter, code } = await begin('di');
    const form = await browser.visit(`${broker.issuer}/auth/local${page.url.search}`);
    await browser.submit(form, { login: 'eve@example.com', password: PASSWORD });
    expect((await enter(code)).page.status).toBe(401);
    expect((await enter(smtp.lastCode())).claims.name).toBe('eve');
  });

  test('expires after ten minutes, and a new one replaces the last', async () => {
    const { browser, page, enter, code } = await begin('flo');
    vi.setSystemTime(Date.now() + 10 * 60_000 + 1);
    expect((await enter(code)).page.text).toContain('That code has expired');
    await browser.submit(page, {}, 1);
    const second = smtp.lastCode();
    await browser.submit(page, {}, 1);
    expect((await enter(second)).page.status).toBe(401);
    expect((await enter(smtp.lastCode())).claims.name).toBe('flo');
  });

  test('cannot be made to flood a mailbox', async () => {
    const { browser, page, enter } = await begin('gus');
    const statuses = [];
    for (let click = 0; click < 5; click++) statuses.push((await browser.submit(page, {}, 1)).status);
    expect(statuses).toEqual([200, 200, 200, 200, 429]);
    expect(smtp.mails.filter(({ to }) => to[0] === 'gus@example.com')).toHaveLength(5);
    expect((await enter(smtp.lastCode())).claims.name).toBe('gus');
  });

  test('cannot be skipped by another page or by the password grant', async () => {
    const { browser, page } = await begin('hal');
    const approval = await browser.visit(`${broker.issuer}/approval`, {
      form: { ...page.forms[0].fields, approval: 'approve' },
    });
    expect(broker.failureOf(approval).cause).toBe('login_stale');
    const back = await browser.visit(`${broker.issuer}/auth/local/login${page.url.search}`);
    expect(back.url.pathname).toBe('/dex/mfa');

    const form = { grant_type: 'password', scope: 'openid', username: 'hal@example.com', password: PASSWORD };
    expect((await broker.app.post('/token', form)).body.access_token).toBeUndefined();
    expect(broker.logs.findLast((line) => line.cause).cause).toBe('mfa_required');
  });

  test.each(['unverified', 'two@example.org, one'])('is not sent to %s', async (name) => {
    const before = smtp.mails.length;
    expect(broker.failureOf((await begin(name)).page).cause).toBe('mfa_no_email');
    expect(smtp.mails).toHaveLength(before);
  });

  test('that the mail server refuses is explained, and sent at the next try', async () => {
    smtp.refusal = 'mailbox full';
    const { browser, page } = await begin('ida');
    smtp.refusal = undefined;
    expect(page.status).toBe(502);
    expect(broker.failureOf(page)).toMatchObject({
      cause: 'mail_failed',
      detail: expect.stringContaining('mailbox full'),
    });
    const done = await browser.submit(await browser.visit(page.url), { code: smtp.lastCode() });
    expect((await broker.app.finish(done)).claims.name).toBe('ida');
  });
});

describe('the SMTP connection', () => {
  let authority, pair, broker;
  const login = { username: 'narthex', password: 'smtp-secret' };
  const onAuth = ({ username, password }, _session, done) =>
    password === login.password ? done(null, { user: username }) : done(new Error('bad login'));

  beforeAll(async () => {
    authority = await makeAuthority();
    pair = await authority.issue('mail');
    broker = await startBroker(() => ({ enablePasswordDB: true }));
  });

  async function attempt(server, config) {
    const smtp = await startSmtp({ ...pair, onAuth, ...server });
    const authenticator = smtp.authenticator({
      tls: undefined,
      rootCAs: [authority.cert],
      ...login,
      ...config,
    });
    await broker.reload(() => ({
      enablePasswordDB: true,
      staticPasswords: [account('ann')],
      mfa: { authenticators: [authenticator], defaultMFAChain: ['mail'] },
    }));
    await enterPassword(broker.app, 'ann@example.com');
    const [probe] = await probeSmtp(loadConfig(broker.file, {}).config.mfa);
    return { mails: smtp.mails, probe };
  }

  test.each([
    ['STARTTLS', {}, {}],
    ['implicit TLS', { secure: true }, { tls: 'implicit' }],
  ])('logs in over %s', async (_name, server, config) => {
    expect(await attempt(server, config)).toMatchObject({
      mails: [{ secure: true, user: 'narthex' }],
      probe: { status: 'ok' },
    });
  });

  test.each([
    ['offers no STARTTLS', { disabledCommands: ['STARTTLS'], allowInsecureAuth: true }, {}, /STARTTLS/],
    ['is not trusted', {}, { rootCAs: [] }, /certificate/],
    ['refuses our login', {}, { password: 'stale' }, /bad login/],
  ])('sends nothing to a server that %s', async (_name, server, config, detail) => {
    expect(await attempt(server, config)).toMatchObject({
      mails: [],
      probe: { status: 'failed', detail: expect.stringMatching(detail) },
    });
  });
});
