import { beforeAll, describe, expect, test } from 'vitest';
import { client, REDIRECT_URI } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { SCIM_TOKEN, scimClient } from '../support/scim-client.ts';
import {
  appOf,
  breakStore,
  DEVICE_GRANT,
  MIRA_SUB,
  OFFLINE,
  pass,
  pkcePair,
  postForm,
  publicClient,
  startDevice,
  startWithIdp,
} from './support.ts';

const CONNECTED = 'Your device is connected';

let broker;
let tv;

beforeAll(async () => {
  broker = await startWithIdp({
    sessions: {},
    staticClients: [
      client(),
      client({ id: 'box', redirectURIs: [REDIRECT_URI, '/device/callback'] }),
      client({ id: 'prefixed', redirectURIs: ['/dex/device/callback'] }),
      publicClient('tv'),
      publicClient('spa', [REDIRECT_URI]),
    ],
  });
  tv = appOf(broker, 'tv', '');
});

const errorOf = async (device, more = {}) => (await device.poll(more)).body.error;

async function approved(params = {}, app = tv) {
  const device = await startDevice(app, params);
  expect((await device.enter()).text).toContain(CONNECTED);
  return device;
}

describe('a device', () => {
  test('waits, is slowed down, and gets its tokens once', async () => {
    pass(0);
    const device = await startDevice(tv, { ...OFFLINE, nonce: 'n' });
    expect(device).toMatchObject({
      user_code: expect.stringMatching(/^[B-Z]{4}-[B-Z]{4}$/),
      verification_uri: `${broker.issuer}/device`,
      verification_uri_complete: `${broker.issuer}/device?user_code=${device.user_code}`,
      expires_in: 300,
      interval: 5,
    });
    expect([await errorOf(device), await errorOf(device)]).toEqual(['authorization_pending', 'slow_down']);
    pass(5000);
    expect(await errorOf(device)).toBe('authorization_pending');

    await device.enter();
    const { body, claims } = await device.poll();
    expect(claims).toMatchObject({ sub: MIRA_SUB, aud: 'tv', nonce: 'n', email: 'mira@example.com' });
    expect(await errorOf(device)).toBe('invalid_grant');
    expect((await tv.refresh(body.refresh_token)).claims.sub).toBe(MIRA_SUB);
    expect((await device.enter()).status).toBe(400);
  });

  test('has one winner among racing polls, and by default only the scope openid', async () => {
    const device = await approved();
    const replies = await Promise.all(Array.from({ length: 5 }, () => device.poll()));
    expect(replies.map(({ body }) => body.scope ?? body.error).sort((a, b) => a.localeCompare(b))).toEqual([
      ...Array(4).fill('invalid_grant'),
      'openid',
    ]);
  });

  test.each(['/token', '/device/token'])('may poll %s with no credentials, as in Dex', async (path) => {
    const { device_code } = await approved({}, appOf(broker, 'box'));
    const poll = (more) => postForm(broker.issuer + path, { grant_type: DEVICE_GRANT, device_code, ...more });
    expect((await poll({ client_id: 'box', client_secret: 'wrong' })).body.error).toBe('invalid_client');
    expect(broker.refusal(await poll({ client_id: 'tv' }))).toEqual([400, 'invalid_grant', 'wrong_client']);
    expect((await poll({})).status).toBe(200);
  });

  test('gets nothing for the user code alone, or at another grant type', async () => {
    const device = await approved();
    expect(await errorOf(device, { device_code: device.user_code.replace('-', '') })).toBe('invalid_grant');
    expect((await tv.redeem(device.device_code)).body.error).toBe('invalid_grant');
    expect((await tv.post('/device/token', { grant_type: 'refresh_token' })).body.error).toBe(
      'unsupported_grant_type',
    );
  });

  test('that sent a challenge needs its verifier', async () => {
    const { verifier, challenge } = pkcePair();
    const device = await approved(challenge);
    expect(broker.refusal(await device.poll())).toEqual([400, 'invalid_grant', 'pkce_missing']);
    expect((await device.poll({ code_verifier: verifier })).status).toBe(200);
  });

  test('is told when its code has expired, also during the login', async () => {
    const device = await startDevice(tv);
    const browser = Object.assign(new Browser(), { stopAt: (url) => url.href.startsWith(broker.callback) });
    const { url } = await device.enter(device.user_code, browser);
    pass(300_000);
    expect(broker.failureOf(await browser.visit(url)).cause).toBe('login_stale');
    expect(await errorOf(device)).toBe('expired_token');
    expect((await device.enter()).text).toContain('wrong or has expired');
  });

  test('can poll again after the store failed to take its tokens', async () => {
    const device = await approved(OFFLINE);
    const cure = breakStore((method, collection) => method === 'put' && collection === 'grants');
    expect((await device.poll()).status).toBe(503);
    cure();
    expect((await device.poll()).status).toBe(200);
  });

  test('gets nothing if the person was signed out everywhere before it polled', async () => {
    await broker.changeForTest({
      connectors: [broker.idp.connector(broker.callback, { scim: { token: SCIM_TOKEN } })],
    });
    const scim = scimClient(broker.issuer);
    const user = await scim.createUser('mira-1');
    const device = await approved(OFFLINE);
    for (const value of [false, true]) await scim.patch(user, { op: 'replace', path: 'active', value });
    expect(await errorOf(device)).toBe('access_denied');
    expect((await (await approved()).poll()).status).toBe(200);
  });
});

test.each([
  ['box', 'app-secret', {}, undefined],
  ['prefixed', 'app-secret', {}, undefined],
  ['box', 'wrong', {}, 'invalid_client'],
  ['app', 'app-secret', {}, 'unauthorized_client'],
  ['spa', '', {}, 'unauthorized_client'],
  ['tv', '', { scope: 'email' }, 'invalid_scope'],
  ['tv', '', { code_challenge: 'x'.repeat(43), code_challenge_method: 'plain' }, 'invalid_request'],
  ['tv', '', { nonce: 'x'.repeat(513) }, 'invalid_request'],
])('%s with the secret "%s" asks for codes (case %#)', async (id, secret, params, error) => {
  const { status, body } = await appOf(broker, id, secret).post('/device/code', params);
  expect([status === 200, body.error]).toEqual([!error, error]);
});

describe('the code page', () => {
  test('takes a code as people type it', async () => {
    const device = await startDevice(tv);
    expect((await device.enter(` ${device.user_code.toLowerCase().replace('-', ' ')} `)).text).toContain(
      CONNECTED,
    );
  });

  test('only shows a code that a link or another site brought', async () => {
    const { user_code, verification_uri_complete, poll } = await startDevice(tv);
    const browser = new Browser();
    const linked = await browser.visit(verification_uri_complete);
    const posted = await browser.visit(linked.forms[0].action, { form: { user_code } });
    for (const { html } of [linked, posted]) expect(html).toContain(`value="${user_code}"`);
    expect((await poll()).body.error).toBe('authorization_pending');
  });

  test('asks for approval each time, and tells the device of a refusal', async () => {
    await broker.changeForTest({ oauth2: {} });
    const browser = new Browser();
    for (const [approval, error] of [
      ['approve', undefined],
      ['rejected', 'access_denied'],
    ]) {
      const device = await startDevice(tv);
      const page = await device.enter(device.user_code, browser);
      expect(page.text).toContain('Allow Test App access?');
      await browser.submit(page, { approval });
      expect(await errorOf(device)).toBe(error);
    }
  });

  test('takes 30 wrong codes a minute from one address', async () => {
    pass(3_600_000);
    const device = await startDevice(tv);
    const browser = new Browser();
    const page = await browser.visit(device.verification_uri);
    for (let tries = 0; tries < 30; tries++) {
      expect((await browser.submit(page, { user_code: 'AAAA-AAAA' })).status).toBe(400);
    }
    expect((await device.enter()).status).toBe(429);
    pass(61_000);
    expect((await device.enter()).text).toContain(CONNECTED);
  });
});
