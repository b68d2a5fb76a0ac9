import { expect } from 'vitest';
import { granted, newCode, OFFLINE, signIn, verified } from './support.ts';

const MINUTE = 60_000;

export const later = {
  'a code and an access token expire on time, and a refresh token works a year on': {
    async before(site) {
      const { access_token, refresh_token } = await signIn(site, 'lara', OFFLINE);
      return {
        access_token,
        refresh_token,
        codes: [await newCode(site, 'lara'), await newCode(site, 'lara')],
      };
    },
    async after(site, { access_token, refresh_token, codes }) {
      const app = site.app();
      site.pass(28 * MINUTE);
      granted(await app.redeem(codes[0]));
      site.pass(2 * MINUTE);
      expect((await app.redeem(codes[1])).body.error).toBe('invalid_grant');
      granted(await app.userinfo(access_token));
      site.pass(365 * 24 * 60 * MINUTE);
      expect((await app.userinfo(access_token)).status).toBe(401);
      const next = granted(await app.refresh(refresh_token));
      expect(await verified(site, next.id_token)).toMatchObject({ email: 'lara@example.com' });
    },
  },
};
