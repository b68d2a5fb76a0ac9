import { decodeProtectedHeader } from 'jose';
import { expect } from 'vitest';
import { offeredSeed } from '../../support/local-accounts.ts';
import { HOUR, person, twoStrings } from '../../takeover/dex.ts';
import { ISSUER } from '../site.ts';
import { getJson, granted, refusal, signIn, verified } from './support.ts';

/** A login that Dex made, of the person whom `site.actAs(name)` describes. */
const loginAtDex = ({ dex, upstreams }, name, more?) =>
  dex.loginAt(upstreams.corp, person(name, { sub: name, groups: ['Staff'] }), more);

const causeOf = async (site, token, clientId?) => refusal(site, await site.app(clientId).refresh(token))[1];

const kidsOf = async (site) => (await getJson(`${site.address}/keys`)).keys.map(({ kid }) => kid);

const signerOf = async (site) => decodeProtectedHeader((await signIn(site, 'kim')).id_token).kid;

/** What Dex's store holds when the release first starts. Tokens are read at their first use, so cases add those. */
export async function beforeTakeover(dex) {
  await dex.rotateKeys();
  await dex.rotateKeys();
  await dex.client('guarded', { mfaChain: ['phone'] });
  await dex.client('deleted');
  await dex.client('changed');
  await dex.password('bruno', { groups: ['Staff'] });
  for (const userID of ['blocked', 'lifted']) {
    await dex.put('userIdentity', { userID, connectorID: 'corp', blockedUntil: new Date(Date.now() + HOUR) });
  }
}

/** These hold for a store that was taken over from Dex, and for a copy of it. `before` also has `site.dex`. */
export const takeover = {
  // It comes first, while the release has yet to fetch the upstream's keys.
  "a token of Dex's whose first use failed keeps the upstream token that it rotated": {
    async before(site) {
      const [{ token }, { corp }] = [await loginAtDex(site, 'penny'), site.upstreams];
      corp.intercept = ({ url }) => (url.pathname === '/keys' ? { status: 503 } : undefined);
      expect((await site.app().refresh(token)).status).toBe(502);
      corp.intercept = undefined;
      expect(corp.requestsTo('/token')).toHaveLength(1);
      return { token };
    },
    after: async (site, { token }) => granted(await site.app().refresh(token)),
  },

  "Dex's key goes on signing, and its access tokens work under that key and a retired one": {
    async before(site) {
      const { dex } = site;
      const claims = { sub: twoStrings('ida', 'corp'), email: 'ida@example.com' };
      const tokens = await Promise.all(dex.keys.map((key) => dex.sign(ISSUER, claims, key)));
      return { claims, tokens, kid: dex.keys.at(-1).kid };
    },
    async after(site, { claims, tokens, kid }) {
      for (const token of tokens) expect(granted(await site.app().userinfo(token))).toMatchObject(claims);
      expect(await signerOf(site)).toBe(kid);
    },
  },

  "an adopted login refreshes, and Dex's token for it stays spent": {
    async before(site) {
      const { token: spent, sub } = await loginAtDex(site, 'ada');
      return { spent, sub, token: granted(await site.app().refresh(spent)).refresh_token };
    },
    async after(site, { spent, sub, token }) {
      const next = granted(await site.app().refresh(token));
      expect(await verified(site, next.id_token)).toMatchObject({ sub, nonce: 'n-1', roles: ['editor'] });
      expect(await causeOf(site, spent)).toBe('refresh_reused');
      expect(await causeOf(site, next.refresh_token)).toBe('refresh_unknown');
      expect(await causeOf(site, spent)).toBe('dex_token_spent');
    },
  },

  "Dex's waiting tokens are adopted, at an upstream and for a password of Dex's": {
    async before(site) {
      const logins = [await loginAtDex(site, 'walt'), await site.dex.localLogin('bruno')];
      return logins.map(({ token, sub, record }) => ({ token, sub, email: record.claims.email }));
    },
    async after(site, logins) {
      for (const { token, ...claims } of logins) {
        const { id_token } = granted(await site.app().refresh(token));
        expect(await verified(site, id_token)).toMatchObject({ ...claims, nonce: 'n-1' });
      }
    },
  },

  "Dex's tokens stay revoked, by their client and by their user's address": {
    async before(site) {
      const logins = [await loginAtDex(site, 'reva'), await loginAtDex(site, 'ivy')];
      granted(await site.app().post('/token/revocation', { token: logins[0].token }));
      await site.command('users add', '--connector', 'corp', '--email', 'IVY@example.com', '--disabled');
      // Without an email, so that the address must be found by the person's refresh token.
      return Promise.all(
        logins.map(async ({ token, sub }) => ({ token, access: await site.dex.sign(ISSUER, { sub }) })),
      );
    },
    async after(site, logins) {
      for (const { token, access } of logins) {
        expect(await causeOf(site, token)).toBe('dex_token_revoked');
        expect((await site.app().userinfo(access)).status).toBe(401);
      }
    },
  },

  'an upstream token stays shared between an adopted login and a waiting one': {
    async before(site) {
      const first = await (await loginAtDex(site, 'sam')).refresh();
      const second = await loginAtDex(site, 'sam', { clientID: 'tv' });
      return { waiting: second.token, adopted: granted(await site.app().refresh(first.token)).refresh_token };
    },
    async after(site, { waiting, adopted }) {
      granted(await site.app('tv').refresh(waiting));
      granted(await site.app().refresh(adopted));
    },
  },

  'an adopted client keeps its second factor, and one that was deleted stays deleted': {
    async before(site) {
      const { token } = await loginAtDex(site, 'cy', { clientID: 'deleted' });
      expect(await site.api.DeleteClient({ id: 'deleted' })).toEqual({ notFound: false });
      return { token };
    },
    async after(site, { token }) {
      expect((await site.app('deleted').refresh(token)).body.error).toBe('invalid_client');
      site.actAs('cy');
      expect(offeredSeed(await site.browser().visit(site.app('guarded').authUrl()))).toBeDefined();
    },
  },

  "a block of Dex's stays, and one that was lifted stays lifted": {
    async before(site) {
      await site.command('users enable', 'lifted');
      const { token } = await loginAtDex(site, 'lifted');
      return { token };
    },
    async after(site, { token }) {
      site.actAs('blocked');
      expect(site.failureOf(await site.browser().visit(site.app().authUrl()))?.cause).toBe('user_disabled');
      await signIn(site, 'lifted');
      expect(await causeOf(site, token)).toBe('dex_token_revoked');
    },
  },
};

/** These need Dex's records, which a copy leaves behind. */
export const besideDex = {
  'a client that Dex has since changed is followed, and a key that it has since made never signs': {
    async before({ dex }) {
      const { secret } = await dex.client('changed', { secret: 'changed-secret' });
      return { secret, kid: (await dex.rotateKeys()).kid };
    },
    async after(site, { secret, kid }) {
      await signIn(site, 'chad', { app: site.app('changed', secret) });
      expect(await kidsOf(site)).toContain(kid);
      expect(await signerOf(site)).not.toBe(kid);
    },
  },
};
