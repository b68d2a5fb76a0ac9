import { calculateJwkThumbprint, decodeJwt } from 'jose';
import { expect } from 'vitest';
import { REDIRECT_URI } from '../../support/app.ts';
import { ISSUER } from '../site.ts';
import { getJson, granted, newCode, newDpopKey, OFFLINE, PKCE, proof } from './support.ts';
import { refusal, sha256, signIn, verified, VERIFIER } from './support.ts';

/** The claims that are the same in every token of one login. */
function lasting(token) {
  const { iat: _iat, exp: _exp, jti: _jti, at_hash: _at, c_hash: _c, ...claims } = decodeJwt(token);
  return claims;
}

const introspect = async (app, token) => granted(await app.post('/token/introspect', { token }));

export const tokens = {
  'discovery offers what it did': {
    before: (site) => getJson(`${site.address}/.well-known/openid-configuration`),
    async after(site, old) {
      const atLeast = ([key, value]) => [key, Array.isArray(value) ? expect.arrayContaining(value) : value];
      expect(await getJson(`${site.address}/.well-known/openid-configuration`)).toMatchObject(
        Object.fromEntries(Object.entries(old).map(atLeast)),
      );
    },
  },

  'the same key signs, and a new login has the claims of an old one': {
    async before(site) {
      const { id_token, access_token } = await signIn(site, 'kim', { nonce: 'n' });
      return { id_token, access_token, keys: await getJson(`${site.address}/keys`) };
    },
    async after(site, old) {
      expect(await getJson(`${site.address}/keys`)).toEqual(old.keys);
      const fresh = await signIn(site, 'kim', { nonce: 'n' });
      for (const kind of ['id_token', 'access_token']) {
        const [was, is] = [await verified(site, old[kind]), await verified(site, fresh[kind], old.keys)];
        expect(Object.keys(is)).toEqual(expect.arrayContaining(Object.keys(was)));
        const { auth_time: _time, sid: _sid, gid: _gid, ...person } = lasting(old[kind]);
        expect(is).toMatchObject(person);
      }
    },
  },

  'an access token serves userinfo and introspection until it is revoked, and an ID token does not': {
    async before(site) {
      const { access_token, id_token } = await signIn(site, 'abe');
      const userinfo = granted(await site.app().userinfo(access_token));
      return { access_token, id_token, userinfo, status: await introspect(site.app(), access_token) };
    },
    async after(site, { access_token, id_token, userinfo, status }) {
      const app = site.app();
      expect(granted(await app.userinfo(access_token))).toMatchObject(userinfo);
      expect(await introspect(app, access_token)).toMatchObject({ ...status, active: true });
      expect((await app.userinfo(id_token)).status).toBe(401);
      expect(await introspect(app, id_token)).toEqual({ active: false });
      granted(await app.post('/token/revocation', { token: access_token }));
      expect((await app.userinfo(access_token)).status).toBe(401);
    },
  },

  "a client's own token stays active": {
    async before(site) {
      const form = { grant_type: 'client_credentials' };
      const { access_token } = granted(await site.app().post('/token', form));
      return { access_token, status: await introspect(site.app(), access_token) };
    },
    async after(site, { access_token, status }) {
      expect(await introspect(site.app(), access_token)).toMatchObject({ ...status, active: true });
    },
  },

  'a refresh token reads the person again at the upstream, and rotates': {
    async before(site) {
      const { refresh_token, id_token } = await signIn(site, 'ray', OFFLINE);
      return { refresh_token, id_token, status: await introspect(site.app(), refresh_token) };
    },
    async after(site, { refresh_token, id_token, status }) {
      const app = site.app();
      expect(await introspect(app, refresh_token)).toMatchObject({ ...status, active: true });
      expect((await site.app('vault').refresh(refresh_token)).body.error).toBe('invalid_grant');
      site.upstreams.corp.users.get('ray').name = 'Ray Renamed';
      const next = granted(await app.refresh(refresh_token));
      expect(await verified(site, next.id_token)).toMatchObject({
        ...lasting(id_token),
        name: 'Ray Renamed',
      });
      expect(next.refresh_token).not.toBe(refresh_token);
      granted(await app.userinfo(next.access_token));
      granted(await app.refresh(next.refresh_token));
    },
  },

  'a refresh token from a SAML upstream works': {
    async before(site) {
      const { refresh_token, id_token } = await signIn(site, 'sal', { ...OFFLINE, connector_id: 'okta' });
      return { refresh_token, id_token };
    },
    async after(site, { refresh_token, id_token }) {
      const next = granted(await site.app().refresh(refresh_token));
      expect(await verified(site, next.id_token)).toMatchObject(lasting(id_token));
    },
  },

  'a spent refresh token revokes its successor': {
    async before(site) {
      const spent = (await signIn(site, 'spence', OFFLINE)).refresh_token;
      const { refresh_token, access_token } = granted(await site.app().refresh(spent));
      return { spent, refresh_token, access_token };
    },
    async after(site, { spent, refresh_token, access_token }) {
      const app = site.app();
      expect((await introspect(app, refresh_token)).active).toBe(true);
      expect(refusal(site, await app.refresh(spent))).toEqual(['invalid_grant', 'refresh_reused']);
      expect((await app.refresh(refresh_token)).body.error).toBe('invalid_grant');
      expect((await app.userinfo(access_token)).status).toBe(401);
    },
  },

  'a revoked login stays revoked': {
    async before(site) {
      const { refresh_token, access_token } = await signIn(site, 'reva', OFFLINE);
      granted(await site.app().post('/token/revocation', { token: refresh_token }));
      return { refresh_token, access_token };
    },
    async after(site, { refresh_token, access_token }) {
      expect((await site.app().refresh(refresh_token)).body.error).toBe('invalid_grant');
      expect((await site.app().userinfo(access_token)).status).toBe(401);
    },
  },

  'tokens bound by DPoP need their key, and a used proof stays used': {
    async before(site) {
      const [spa, throwAwayKey] = [site.app('spa'), newDpopKey()];
      const code = await newCode(site, 'dee', { ...OFFLINE, ...PKCE }, spa);
      const form = { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI };
      const usedProof = await proof(throwAwayKey);
      const reply = await spa.post('/token', { ...form, code_verifier: VERIFIER }, usedProof);
      const { refresh_token, access_token } = granted(reply);
      return { throwAwayKey, usedProof, refresh_token, access_token };
    },
    async after(site, { throwAwayKey, usedProof, refresh_token, access_token }) {
      async function userinfo(key) {
        const claims = { htm: 'GET', htu: `${ISSUER}/userinfo`, ath: sha256(access_token) };
        const headers = { authorization: `DPoP ${access_token}`, ...(await proof(key, claims)) };
        return (await fetch(`${site.address}/userinfo`, { headers })).status;
      }
      expect((await site.app('spa').userinfo(access_token)).status).toBe(401);
      expect(await userinfo(newDpopKey())).toBe(401);
      expect(await userinfo(throwAwayKey)).toBe(200);

      const refresh = (headers) =>
        site.app('spa').post('/token', { grant_type: 'refresh_token', refresh_token }, headers);
      for (const headers of [{}, await proof(newDpopKey()), usedProof]) {
        expect((await refresh(headers)).status).toBe(400);
      }
      const next = granted(await refresh(await proof(throwAwayKey)));
      expect(next.token_type).toBe('DPoP');
      expect(decodeJwt(next.access_token).cnf).toEqual({ jkt: await calculateJwkThumbprint(throwAwayKey) });
    },
  },

  'a code is redeemed once, and a second try revokes its tokens': {
    before: async (site) => ({
      code: await newCode(site, 'cody', { ...OFFLINE, ...PKCE, nonce: 'old-nonce' }),
    }),
    async after(site, { code }) {
      const app = site.app();
      const first = granted(await app.redeem(code, { code_verifier: VERIFIER }));
      expect(await verified(site, first.id_token)).toMatchObject({
        aud: 'app',
        email: 'cody@example.com',
        groups: ['Staff'],
        roles: ['editor'],
        nonce: 'old-nonce',
      });
      granted(await app.userinfo(first.access_token));
      const next = granted(await app.refresh(first.refresh_token));
      expect((await app.redeem(code, { code_verifier: VERIFIER })).body.error).toBe('invalid_grant');
      expect((await app.refresh(next.refresh_token)).body.error).toBe('invalid_grant');
    },
  },

  'a code still needs its verifier, its redirect URI and its client': {
    async before(site) {
      const codes = [];
      while (codes.length < 4) codes.push(await newCode(site, 'vera', PKCE));
      return { codes };
    },
    async after(site, { codes }) {
      const [app, right] = [site.app(), { code_verifier: VERIFIER }];
      const replies = [
        await app.redeem(codes[0]),
        await app.redeem(codes[1], { code_verifier: `${VERIFIER}-not` }),
        await app.redeem(codes[2], { ...right, redirect_uri: `${REDIRECT_URI}/other` }),
        await site.app('vault').redeem(codes[3], right),
      ];
      expect(replies.map(({ body }) => body.error)).toEqual(Array(4).fill('invalid_grant'));
    },
  },

  "a code and a refresh token keep Dex's scopes": {
    async before(site) {
      const scope = 'openid offline_access federated:id audience:server:client_id:spa';
      const { id_token, refresh_token } = await signIn(site, 'fred', { scope });
      return { id_token, refresh_token, code: await newCode(site, 'fred', { scope }) };
    },
    async after(site, { id_token, refresh_token, code }) {
      const { aud, azp, federated_claims } = decodeJwt(id_token);
      for (const reply of [await site.app().redeem(code), await site.app().refresh(refresh_token)]) {
        const claims = await verified(site, granted(reply).id_token);
        expect(claims).toMatchObject({ aud, azp, federated_claims });
        expect(claims).not.toHaveProperty('email');
      }
    },
  },

  'a code bound by DPoP needs its key': {
    async before(site) {
      const throwAwayKey = newDpopKey();
      const params = { dpop_jkt: await calculateJwkThumbprint(throwAwayKey) };
      const codes = [await newCode(site, 'dot', params), await newCode(site, 'dot', params)];
      return { throwAwayKey, codes };
    },
    async after(site, { throwAwayKey, codes }) {
      const form = { grant_type: 'authorization_code', redirect_uri: REDIRECT_URI };
      const redeem = async (code, key) => site.app().post('/token', { ...form, code }, await proof(key));
      expect((await redeem(codes[0], newDpopKey())).body.error).toBe('invalid_grant');
      expect(granted(await redeem(codes[1], throwAwayKey)).token_type).toBe('DPoP');
    },
  },

  'a redeemed code is refused, and revokes its tokens': {
    async before(site) {
      const code = await newCode(site, 'red', OFFLINE);
      const { refresh_token, access_token } = granted(await site.app().redeem(code));
      return { code, refresh_token, access_token };
    },
    async after(site, { code, refresh_token, access_token }) {
      const app = site.app();
      granted(await app.userinfo(access_token));
      expect((await app.redeem(code)).body.error).toBe('invalid_grant');
      expect((await app.userinfo(access_token)).status).toBe(401);
      expect((await app.refresh(refresh_token)).body.error).toBe('invalid_grant');
    },
  },
};
