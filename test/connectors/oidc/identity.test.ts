import { describe, expect, test } from 'vitest';
import { MIRA } from '../../support/oidc-idp.ts';
import { oidcSite } from '../support.ts';

const { idp, site, sendIdToken, answer } = await oidcSite();

const OURS = { email: MIRA.email };
const OTHER = { email: 'ceo@example.com' };
const [YES, NO] = [{ email_verified: true }, { email_verified: false }];

async function outcome() {
  const { page, claims } = await site.attempt();
  return claims ? 'ok' : site.broker.failureOf(page).cause;
}

describe('email_verified travels with its address', () => {
  const MAPPED = { claimMapping: { email: 'mail' } };

  test.each([
    [{}, YES, { ...OTHER, ...NO }, false],
    [{}, YES, OTHER, undefined],
    [{}, NO, { ...OTHER, ...YES }, true],
    [{}, OURS, YES, undefined],
    [{}, OURS, { ...OURS, ...YES }, true],
    [{}, OURS, { ...OTHER, ...YES }, undefined],
    [{ getUserInfo: true }, { ...OURS, ...YES }, OTHER, undefined],
    [{ getUserInfo: true }, { ...OURS, ...NO }, YES, false],
    [{ getUserInfo: true }, { ...OURS, ...YES }, OURS, true],
    [{ insecureSkipEmailVerified: true }, OURS, NO, false],
    [{ insecureSkipEmailVerified: true }, { ...OURS, email_verified: 'no' }, {}, undefined],
    [MAPPED, { mail: OURS.email, ...YES }, {}, true],
    [MAPPED, YES, { mail: OTHER.email, ...NO }, false],
    [{ ...MAPPED, overrideClaimMapping: true }, { ...OURS, mail: OTHER.email, ...YES }, {}, undefined],
  ])('with %j, the ID token %j and userinfo %j: %s', async (config, token, userinfo, expected) => {
    await site.use(config);
    sendIdToken(({ sub, nonce }) => idp.sign({ sub, nonce, ...token }));
    answer('/userinfo', { json: { sub: MIRA.sub, ...userinfo } });
    const { email, email_verified } = await site.claims();
    expect([email, email_verified]).toEqual([expect.any(String), expected]);
  });
});

test.each([
  [YES, 'ok'],
  [NO, 'oidc_user_id_unverified'],
])('an address that serves as the id, with %j in userinfo alone: %s', async (flag, expected) => {
  await site.use({ userIDKey: 'email' });
  sendIdToken(({ nonce }) => idp.sign({ ...MIRA, nonce, email_verified: undefined }));
  answer('/userinfo', { json: { ...MIRA, ...flag } });
  expect(await outcome()).toBe(expected);
});

test.each([
  [{ userIDKey: 'email' }, YES, 'ok'],
  [{ userIDKey: 'email' }, { email_verified: undefined }, 'ok'],
  [{ userIDKey: 'email' }, NO, 'oidc_user_id_unverified'],
  [
    { userIDKey: 'email', insecureSkipEmailVerified: true },
    { email_verified: 'False' },
    'oidc_user_id_unverified',
  ],
  [
    { userIDKey: 'mail', claimMapping: { email: 'mail' } },
    { mail: 'a@example.com', ...NO },
    'oidc_user_id_unverified',
  ],
  [
    { userIDKey: 'phone_number' },
    { phone_number: '+1555', phone_number_verified: false },
    'oidc_user_id_unverified',
  ],
  [{ userIDKey: 'preferred_username' }, NO, 'ok'],
  [{}, { sub: 'mira-😀' }, 'ok'],
  [{}, { sub: 'mira-\ud800' }, 'malformed_user_id'],
  [{}, { sub: 'mira-\ufffd' }, 'ok'],
  [{ userIDKey: 'uid' }, { uid: '\udc00' }, 'malformed_user_id'],
  [{ userIDKey: 'uid' }, { uid: 'm\ufffd' }, 'malformed_user_id'],
])('the user id under %j, with %j: %s', async (config, claims, expected) => {
  await site.use(config);
  idp.user = { ...MIRA, ...claims };
  expect(await outcome()).toBe(expected);
});

test.each([
  ['name', 'ok'],
  ['sub', 'malformed_user_id'],
])('a byte that is not UTF-8 in %s: %s', async (claim, expected) => {
  sendIdToken((claims) =>
    idp.signBytes(Buffer.from(JSON.stringify({ ...claims, [claim]: 'Zoë' }), 'latin1')),
  );
  expect(await outcome()).toBe(expected);
});

test.each([
  [{ admin: { 1: 'example.com' }, ops: { 1: 'example.com' } }, ['admin', 'ops']],
  [
    [{ admin: { 1: 'example.com' } }, { ops: {} }],
    ['admin', 'ops'],
  ],
  [{ name: { 1: 'example.com' } }, ['name']],
  [{ name: 'admin', parent: {} }, ['admin']],
])('the groups claim %j gives %j', async (groups, expected) => {
  idp.user = { ...MIRA, groups };
  expect((await site.claims()).groups).toEqual(expected);
});

describe('a provider that returns no nonce', () => {
  const withNonce = (nonce) => sendIdToken((claims) => idp.sign({ ...claims, nonce }));

  test('is refused with the way out', async () => {
    withNonce(undefined);
    expect((await site.failure()).detail).toMatch(/has no nonce.*insecureSkipNonce/);
  });

  test.each([
    [undefined, 'ok'],
    ['', 'ok'],
    ['another', 'oidc_wrong_nonce'],
  ])('with insecureSkipNonce, the nonce %j: %s', async (nonce, expected) => {
    await site.use({ insecureSkipNonce: true });
    withNonce(nonce);
    expect(await outcome()).toBe(expected);
  });
});
