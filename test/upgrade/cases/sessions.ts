import { decodeJwt } from 'jose';
import { expect } from 'vitest';
import { cookiesOf, ISSUER } from '../site.ts';
import { goOnToUpstream, granted, OFFLINE, placeOf, signIn, stopAtUpstream } from './support.ts';

const SILENTLY = { prompt: 'none', connector_id: undefined };

const silentError = async (site, browser) =>
  (await browser.visit(site.app().authUrl(SILENTLY))).url.searchParams.get('error');

export const sessions = {
  'a session signs its person in to both kinds of app': {
    async before(site) {
      const browser = site.browser();
      const { id_token } = await signIn(site, 'sue', { browser });
      return { id_token, cookies: cookiesOf(browser) };
    },
    async after(site, { id_token, cookies }) {
      const browser = stopAtUpstream(site, site.browser(cookies));
      const { sub, sid, auth_time } = decodeJwt(id_token);
      const { claims } = await site.app().signIn({ ...SILENTLY, id_token_hint: id_token }, browser);
      expect(claims).toMatchObject({ sub, sid, auth_time, roles: ['editor'] });
      const { attributes } = await site.samlApp().signIn({ browser, IsPassive: true });
      expect(Object.values(attributes)).toContainEqual(['sue@example.com']);
      expect(await silentError(site, site.browser())).toBe('login_required');
    },
  },

  'a logout ends a session, and the refresh token that is tied to it': {
    async before(site) {
      const browser = site.browser();
      const { id_token, refresh_token } = await signIn(site, 'tia', {
        ...OFFLINE,
        app: site.app('portal'),
        browser,
      });
      return { id_token, refresh_token, cookies: cookiesOf(browser) };
    },
    async after(site, { id_token, refresh_token, cookies }) {
      const portal = site.app('portal');
      const next = granted(await portal.refresh(refresh_token));
      await site.browser(cookies).visit(`${ISSUER}/logout?id_token_hint=${id_token}`);
      expect((await portal.refresh(next.refresh_token)).body.error).toBe('invalid_grant');
      expect(await silentError(site, site.browser(cookies))).toBe('login_required');
    },
  },

  'a SAML app ends a session by its old NameID and SessionIndex': {
    async before(site) {
      const browser = site.browser();
      site.actAs('sid');
      const { nameId, sessionIndex } = await site.samlApp().open('?connector_id=corp', browser);
      return { nameId, sessionIndex, cookies: cookiesOf(browser) };
    },
    async after(site, { cookies, ...login }) {
      expect(await silentError(site, site.browser(cookies))).toBeNull();
      const reply = await site.samlApp().logOut(login, { browser: site.browser(cookies) });
      expect(reply).toMatchObject({ name: 'LogoutResponse', status: ['Success'] });
      expect(await silentError(site, site.browser(cookies))).toBe('login_required');
    },
  },

  'a logout that is at the upstream finishes, and its session stays ended': {
    async before(site) {
      const browser = site.browser();
      const { id_token } = await signIn(site, 'lou', { browser, connector_id: 'okta' });
      const signedIn = cookiesOf(browser);
      const page = await stopAtUpstream(site, browser).visit(`${ISSUER}/logout?id_token_hint=${id_token}`);
      return { signedIn, cookies: cookiesOf(browser), place: placeOf(site, page) };
    },
    async after(site, { signedIn, cookies, place }) {
      const page = await goOnToUpstream(site, site.browser(cookies), place);
      expect(page).toMatchObject({ status: 200, text: expect.stringMatching(/signed out/i) });
      expect(await silentError(site, site.browser(signedIn))).toBe('login_required');
    },
  },
};
