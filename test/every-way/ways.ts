import { decodeJwt } from 'jose';
import { expect } from 'vitest';
import {
  answerTo,
  appOf,
  DEVICE_GRANT,
  exchange,
  EXCHANGE_GRANT,
  paramsOf,
  passwordGrant,
  startDevice,
} from '../oidc/support.ts';
import { REDIRECT_URI } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { delivered } from '../support/saml-app.ts';

// A way's `begin` takes every step but the last, and returns that one. The last step yields what was
// `said` to the app, or the `cause` of the refusal. A code says nothing yet, and yields only `issued`.

const CORP = { connector_id: 'corp', nonce: 'n' };
const SAML_ROLES = 'urn:oid:1.3.6.1.4.1.5923.1.1.1.1';
const SAML_GROUPS = 'http://schemas.xmlsoap.org/claims/Group';

function saidIn(...tokens) {
  const [said, ...others] = tokens.filter(Boolean).map((token) => {
    const { roles, groups, tier, email_verified } = decodeJwt(token);
    return { roles, groups, tier, vouchesForEmail: email_verified === true };
  });
  for (const other of others) expect(other).toEqual(said);
  return said;
}

function fromToken({ broker }, reply) {
  const said = saidIn(reply.body.access_token, reply.body.id_token);
  return said ? { issued: true, said } : { cause: broker.refusal(reply)[2] ?? reply.body.error };
}

function causeOn({ broker }, page, answer = {}) {
  if (page.url.pathname.endsWith('/mfa')) return 'mfa_required';
  return broker.failureOf({ text: page.text + (answer.error_description ?? '') })?.cause ?? answer.error;
}

function fromPage(site, page) {
  const answer = page.url.href.startsWith(REDIRECT_URI) ? paramsOf(page.url.href.replace('#', '?')) : {};
  const said = saidIn(answer.access_token, answer.id_token);
  return said || answer.code ? { issued: true, said } : { cause: causeOn(site, page, answer) };
}

function fromSaml(site, { nameId, attributes, page, xml }) {
  if (!nameId) return { cause: causeOn(site, page) };
  const vouchesForEmail = xml.includes(`>${site.person.email}<`);
  const said = { roles: attributes[SAML_ROLES], groups: attributes[SAML_GROUPS], tier: attributes.tier?.[0] };
  return { issued: true, said: { ...said, vouchesForEmail } };
}

const visit = async (site, params, browser = new Browser()) =>
  fromPage(site, await browser.visit(site.app.authUrl({ ...CORP, scope: site.scope, ...params })));

const inBrowser = (params) => (site) => () => visit(site, params);

const inSession = (step) => async (site) => {
  const browser = new Browser();
  expect((await appOf(site.broker, 'portal').signIn(CORP, browser)).claims).toBeDefined();
  browser.stopAt = (url) => url.origin === site.broker.idp.issuer;
  return () => step(site, browser);
};

const chooseCorp = (browser, page) =>
  page.links.some(({ text }) => text.includes('Corp')) ? browser.click(page, 'Corp') : page;

async function enterDevice(device, browser = new Browser()) {
  return chooseCorp(browser, await device.enter(device.user_code, browser));
}

async function connectedDevice({ app, scope }) {
  const device = await startDevice(app, { scope });
  await enterDevice(device);
  return device;
}

const refreshToken = async ({ app, scope }) =>
  (await app.signIn({ ...CORP, scope: `${scope} offline_access` })).tokens.refresh_token;

const samlLogin = (options) => (site) => async () => {
  const browser = new Browser();
  const { page } = await site.wiki.signIn({ browser, ...options });
  return fromSaml(site, delivered(await chooseCorp(browser, page)));
};

/** `covers` names the grant, response type or route. `who` is left out for a person from the OIDC upstream. */
export const WAYS = [
  { way: 'a login for a code', covers: 'code', begin: inBrowser({}) },
  ...['id_token', 'id_token token', 'code id_token', 'code token', 'code id_token token'].map((type) => ({
    way: `a login for "${type}"`,
    covers: [type, 'implicit'],
    begin: inBrowser({ response_type: type }),
  })),
  {
    way: 'a pushed request',
    covers: 'pushed_authorization_request_endpoint',
    async begin(site) {
      const { app, scope } = site;
      return async () => {
        const asked = paramsOf(app.authUrl({ ...CORP, scope, response_type: 'id_token' }));
        const reply = await app.post('/request', asked);
        if (reply.status !== 201) return fromToken(site, reply);
        const query = new URLSearchParams({ client_id: app.id, request_uri: reply.body.request_uri });
        return fromPage(site, await new Browser().visit(`${app.issuer}/auth?${query.toString()}`));
      };
    },
  },
  {
    way: 'a code',
    covers: ['authorization_code', 'authorization_endpoint', 'token_endpoint'],
    async begin(site) {
      const { code } = await answerTo(site.app, { ...CORP, scope: site.scope });
      return async () => fromToken(site, await site.app.redeem(code));
    },
  },
  {
    way: 'an approval',
    async begin(site) {
      const browser = new Browser();
      const asked = { ...CORP, scope: site.scope, prompt: 'consent', response_type: 'id_token' };
      const page = await browser.visit(site.app.authUrl(asked));
      return async () => fromPage(site, await browser.submit(page, { approval: 'approve' }));
    },
  },
  {
    way: 'a reused session',
    begin: inSession((site, browser) => visit(site, { response_type: 'id_token' }, browser)),
  },
  { way: 'prompt=none', begin: inSession((site, browser) => visit(site, { prompt: 'none' }, browser)) },
  {
    way: 'a refresh',
    covers: 'refresh_token',
    async begin(site) {
      const token = await refreshToken(site);
      return async () => fromToken(site, await site.app.refresh(token));
    },
  },
  {
    way: 'a repeated refresh',
    async begin(site) {
      const token = await refreshToken(site);
      expect((await site.app.refresh(token)).status).toBe(200);
      return async () => fromToken(site, await site.app.refresh(token));
    },
  },
  {
    way: "the first refresh of Dex's token",
    async begin(site) {
      const { app, dex, broker, person, scope } = site;
      const { token } = await dex.loginAt(broker.idp, person, { clientID: app.id, scopes: scope.split(' ') });
      return async () => fromToken(site, await app.refresh(token));
    },
  },
  {
    way: "a refresh token's introspection",
    covers: 'introspection_endpoint',
    async begin(site) {
      const token = await refreshToken(site);
      return async () => {
        const { active, ext } = (await site.app.post('/token/introspect', { token })).body;
        if (!active) return { cause: 'inactive' };
        const { roles, groups, tier, email_verified } = ext;
        return { issued: true, said: { roles, groups, tier, vouchesForEmail: email_verified } };
      };
    },
  },
  {
    way: "a device's login",
    covers: 'device_authorization_endpoint',
    async begin(site) {
      const device = await startDevice(site.app, { scope: site.scope });
      return async () => {
        const page = await enterDevice(device);
        const polled = fromToken(site, await device.poll());
        return polled.issued ? polled : { cause: causeOn(site, page) };
      };
    },
  },
  {
    way: "a device's poll",
    covers: DEVICE_GRANT,
    async begin(site) {
      const device = await connectedDevice(site);
      return async () => fromToken(site, await device.poll());
    },
  },
  {
    way: "a device's poll at Dex's older address",
    async begin(site) {
      const { device_code } = await connectedDevice(site);
      const form = { grant_type: DEVICE_GRANT, device_code };
      return async () => fromToken(site, await site.app.post('/device/token', form));
    },
  },
  {
    way: 'token exchange',
    covers: EXCHANGE_GRANT,
    begin: (site) => async () =>
      fromToken(
        site,
        await exchange(site.app, await site.broker.idp.sign(site.person), { scope: site.scope }),
      ),
  },
  {
    way: 'the password grant',
    covers: 'password',
    who: 'local',
    begin: (site) => async () =>
      fromToken(site, await passwordGrant(site.app, site.person.email, { scope: site.scope })),
  },
  {
    way: 'client credentials',
    covers: 'client_credentials',
    who: 'machine',
    begin: (site) => async () =>
      fromToken(site, await site.app.post('/token', { grant_type: 'client_credentials', scope: site.scope })),
  },
  { way: 'a SAML request by redirect', saml: true, covers: 'HTTP-Redirect', begin: samlLogin({}) },
  { way: 'a SAML request by post', saml: true, covers: 'HTTP-POST', begin: samlLogin({ binding: 'post' }) },
  {
    way: 'a SAML request in a session',
    saml: true,
    begin: inSession(async (site, browser) => fromSaml(site, await site.wiki.signIn({ browser }))),
  },
  {
    way: 'a SAML assertion that no app asked for',
    saml: true,
    covers: 'idpInitiated',
    begin: inSession(async (site, browser) => fromSaml(site, await site.wiki.open('', browser))),
  },
];
