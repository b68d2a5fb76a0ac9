import { decodeJwt } from 'jose';
import { expect } from 'vitest';
import { REDIRECT_URI } from '../../support/app.ts';
import { offeredSeed, PASSWORD } from '../../support/local-accounts.ts';
import { ACS_URL, delivered } from '../../support/saml-app.ts';
import { cookiesOf, ISSUER } from '../site.ts';
import { codeOf, goOnToUpstream, granted, OFFLINE, PKCE, placeOf, sha256 } from './support.ts';
import { stopAtUpstream, submit, verified, VERIFIER } from './support.ts';
import { enrol, unusedCode } from './users.ts';

const REQUEST = { ...OFFLINE, ...PKCE, state: 'old-state', nonce: 'old-nonce' };

/** `begin` leads to the chooser. `finish` checks what the last page brought the app. */
const OIDC_APP = {
  begin: (site, browser, { strict, params }) =>
    browser.visit(
      site.app(strict ? 'vault' : 'app').authUrl({ ...REQUEST, connector_id: undefined, ...params }),
    ),
  async finish(site, page, email, { strict } = {}) {
    const [app, code] = [site.app(strict ? 'vault' : 'app'), codeOf(page)];
    expect(page.url.origin + page.url.pathname).toBe(REDIRECT_URI);
    expect(Object.fromEntries(page.url.searchParams)).toMatchObject({ state: 'old-state', iss: ISSUER });
    // A verifier is refused for a code without a challenge, so this shows that the challenge was kept.
    const tokens = granted(await app.redeem(code, { code_verifier: VERIFIER }));
    expect(await verified(site, tokens.id_token)).toMatchObject({ aud: app.id, email, nonce: 'old-nonce' });
    granted(await app.refresh(tokens.refresh_token));
  },
};

const SAML_APP = {
  async begin(site, browser, { strict }) {
    const app = site.samlApp(strict ? 'payroll' : 'wiki');
    return (await app.signIn({ browser, ID: '_old-request', relayState: 'old-state' })).page;
  },
  finish(_site, page, email) {
    const response = delivered(page);
    expect(response, page.text).toMatchObject({
      to: ACS_URL,
      status: ['Success'],
      relayState: 'old-state',
      header: { InResponseTo: '_old-request' },
    });
    expect(Object.values(response.attributes)).toContainEqual([email]);
  },
};

/** `reach` goes from the chooser to the stage, and `leave` from there to the app. */
const STAGES = {
  'the chooser': {
    reach: (_site, _browser, page) => ({ page }),
    leave: (_site, browser, { place }) => browser.click(place, 'Corp'),
  },
  'an OIDC upstream': {
    reach: async (site, browser, page) => ({ page: await stopAtUpstream(site, browser).click(page, 'Corp') }),
    async leave(site, browser, { place }) {
      const page = await goOnToUpstream(site, browser, place);
      const verifier = site.upstreams.corp.requestsTo('/token').at(-1)?.form.get('code_verifier');
      expect(place.path, page.text).toContain(`code_challenge=${sha256(verifier ?? '')}`);
      return page;
    },
  },
  'a SAML upstream': {
    reach: async (site, browser, page) => ({ page: await stopAtUpstream(site, browser).click(page, 'Okta') }),
    leave: (site, browser, { place }) => goOnToUpstream(site, browser, place),
  },
  'the password page': {
    person: 'root',
    reach: async (_site, browser, page) => ({ page: await browser.click(page, 'Email') }),
    leave: (_site, browser, { place }) =>
      submit(browser, place, { login: 'root@example.com', password: PASSWORD }),
  },
  'the enrolment of a second factor': {
    strict: true,
    async reach(_site, browser, chooser) {
      const page = await browser.click(chooser, 'Corp');
      return { page, throwAwaySeed: offeredSeed(page) };
    },
    leave: (_site, browser, held) => submit(browser, held.place, { code: unusedCode(held.throwAwaySeed) }),
  },
  'the second factor': {
    strict: true,
    async reach(site, browser, page, person) {
      const { throwAwaySeed } = await enrol(site, person);
      return { page: await browser.click(page, 'Corp'), throwAwaySeed };
    },
    leave: (_site, browser, held) => submit(browser, held.place, { code: unusedCode(held.throwAwaySeed) }),
  },
};

const APPROVAL = {
  params: { prompt: 'consent' },
  reach: async (_site, browser, page) => ({ page: await browser.click(page, 'Corp') }),
  leave: (_site, browser, { place }) => submit(browser, place, { approval: 'approve' }),
};

function interrupted(app, stage, person = stage.person) {
  return {
    async before(site) {
      site.actAs(person);
      const browser = site.browser();
      const { page, ...more } = await stage.reach(
        site,
        browser,
        await app.begin(site, browser, stage),
        person,
      );
      return { cookies: cookiesOf(browser), place: placeOf(site, page), ...more };
    },
    async after(site, held) {
      site.actAs(person);
      const page = await stage.leave(site, site.browser(held.cookies), held);
      await app.finish(site, page, `${person}@example.com`, stage);
    },
  };
}

const atEveryStage = (kind, app) =>
  Object.fromEntries(
    Object.entries(STAGES).map(([where, stage], index) => [
      `a login to ${kind} app finishes from ${where}`,
      interrupted(app, stage, stage.person ?? `${kind.split(' ')[1].toLowerCase()}-${index}`),
    ]),
  );

const AT_UPSTREAM = STAGES['an OIDC upstream'];

const startDevice = async (site) => granted(await site.app('tv').post('/device/code', OFFLINE));

const poll = (site, { device_code }) =>
  site.app('tv').post('/token', { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code });

async function enterUserCode(browser, { verification_uri, user_code }) {
  return browser.submit(await browser.visit(verification_uri), { user_code });
}

async function expectDeviceTokens(site, device, email) {
  const tokens = granted(await poll(site, device));
  expect(await verified(site, tokens.id_token)).toMatchObject({ aud: 'tv', email });
  granted(await site.app('tv').refresh(tokens.refresh_token));
}

export const loginsUnderWay = {
  ...atEveryStage('an OIDC', OIDC_APP),
  ...atEveryStage('a SAML', SAML_APP),
  'a login to an OIDC app finishes from the approval page': interrupted(OIDC_APP, APPROVAL, 'april'),

  'a login that is declined on the approval page tells the app': {
    ...interrupted(OIDC_APP, APPROVAL, 'nell'),
    async after(site, { cookies, place }) {
      const page = await submit(site.browser(cookies), place, { approval: 'rejected' });
      const back = [page.url.href, ...page.links.map(({ url }) => url)].find((url) =>
        url.startsWith(REDIRECT_URI),
      );
      expect(back, page.text).toMatch(/(?=.*error=access_denied)(?=.*state=old-state)/);
    },
  },

  'a login does not finish in another browser': {
    ...interrupted(OIDC_APP, AT_UPSTREAM, 'otto'),
    async after(site, { place }) {
      expect(site.failureOf(await goOnToUpstream(site, site.browser(), place))?.cause).toBe('wrong_browser');
    },
  },

  'a hybrid login finishes in the response mode that it asked for': interrupted(
    {
      begin: OIDC_APP.begin,
      async finish(site, { posted, text }, email) {
        expect(posted, text).toMatchObject({ state: 'old-state' });
        expect(await verified(site, posted.id_token)).toMatchObject({ email, nonce: 'old-nonce' });
        granted(await site.app().userinfo(posted.access_token));
        const { id_token } = granted(await site.app().redeem(posted.code, { code_verifier: VERIFIER }));
        expect(decodeJwt(id_token).email).toBe(email);
      },
    },
    { ...AT_UPSTREAM, params: { response_type: 'code id_token token', response_mode: 'form_post' } },
    'hy',
  ),

  'a device that waits gets its tokens once its code is entered': {
    before: startDevice,
    async after(site, device) {
      expect((await poll(site, device)).body.error).toBe('authorization_pending');
      site.actAs('devi');
      const browser = site.browser();
      await browser.click(await enterUserCode(browser, device), 'Corp');
      site.pass(device.interval * 1000);
      await expectDeviceTokens(site, device, 'devi@example.com');
    },
  },

  "a device's login finishes from the upstream": {
    async before(site) {
      const [device, browser] = [await startDevice(site), stopAtUpstream(site, site.browser())];
      const page = await browser.click(await enterUserCode(browser, device), 'Corp');
      return { device, cookies: cookiesOf(browser), place: placeOf(site, page) };
    },
    async after(site, { device, cookies, place }) {
      site.actAs('devon');
      await goOnToUpstream(site, site.browser(cookies), place);
      await expectDeviceTokens(site, device, 'devon@example.com');
    },
  },

  'a device that was approved gets its tokens': {
    async before(site) {
      site.actAs('della');
      const [device, browser] = [await startDevice(site), site.browser()];
      await browser.click(await enterUserCode(browser, device), 'Corp');
      return device;
    },
    after: (site, device) => expectDeviceTokens(site, device, 'della@example.com'),
  },

  // Late, because it lives for a minute.
  'a pushed request begins one login': {
    async before(site) {
      const request = new URL(site.app().authUrl(REQUEST)).searchParams;
      const { status, body } = await site.app().post('/request', Object.fromEntries(request));
      expect(status).toBe(201);
      return body;
    },
    async after(site, { request_uri }) {
      site.actAs('pat');
      const url = `${ISSUER}/auth?${new URLSearchParams({ client_id: 'app', request_uri }).toString()}`;
      await OIDC_APP.finish(site, await site.browser().visit(url), 'pat@example.com');
      const again = await site.browser().visit(url);
      expect(again.status).toBe(400);
    },
  },
};
