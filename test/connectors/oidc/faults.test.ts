import { SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { client } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import { newKeyPair } from '../../support/key-pair.ts';
import { MIRA } from '../../support/oidc-idp.ts';
import { inSeconds, OFFLINE, oidcSite } from '../support.ts';

const { idp, site, sendIdToken, answer } = await oidcSite();

const EVERY_APP = { appLabels: { '*': '*' } };
const OPEN = { name: 'all', allow: EVERY_APP };
const app = (keys) => ({ staticClients: [client(keys)] });
const { privateKey } = newKeyPair('ec', { namedCurve: 'P-256' });
const forged = (kid) => (claims) =>
  new SignJWT(claims).setProtectedHeader({ alg: 'ES256', kid }).sign(privateKey);
const saying = (more) => (claims) => idp.sign({ ...claims, ...more });
const isLive = async ({ access_token }) => (await site.app.userinfo(access_token)).status === 200;

describe.each([
  ['', {}],
  [' in a session', { sessions: {} }],
])('a bad reply to a refresh%s', (_where, keys) => {
  test.each([
    ['oidc_bad_signature', 502, forged('idp')],
    ['oidc_unknown_key', 502, forged('other')],
    ['oidc_malformed_token', 502, () => 'no token'],
    ['oidc_wrong_issuer', 502, saying({ iss: 'https://other.example' })],
    ['oidc_wrong_audience', 502, saying({ aud: 'other' })],
    ['oidc_token_expired', 502, saying({ exp: inSeconds(-600) })],
    ['oidc_malformed_groups', 502, saying({ groups: [true] })],
    ['groups_overage', 502, saying({ groups: undefined, hasgroups: true })],
    ['oidc_subject_changed', 400, saying({ sub: 'noah-2' })],
  ])('%s is a %i, and the same token works afterwards', async (cause, status, make) => {
    await site.use({ getUserInfo: false }, keys);
    const browser = new Browser();
    const { tokens } = await site.signIn(OFFLINE, browser);
    sendIdToken(make);
    expect(await site.refresh(tokens)).toMatchObject({ status, logged: { cause } });
    expect(await isLive(tokens)).toBe(true);
    idp.amend = {};
    expect((await site.refresh(tokens)).status).toBe(200);
    const { claims } = await site.attempt({ prompt: 'none' }, browser);
    expect(Boolean(claims)).toBe('sessions' in keys);
  });
});

describe('a change of config under a refresh token', () => {
  const BROKEN = 'upstream.gone == "x"';

  test.each([
    [
      { accessRules: [OPEN, { name: 'typo', when: BROKEN, deny: EVERY_APP }] },
      'expression_failed',
      502,
      true,
    ],
    [{ accessRules: [{ ...OPEN, when: BROKEN }] }, 'no_allow_rule', 502, true],
    [{ accessRules: [OPEN, { name: 'typo', when: BROKEN, requireMFA: true }] }, 'mfa_required', 502, true],
    [app({ roleAssignments: [{ when: BROKEN, roleName: 'staff' }] }), 'no_role', 502, true],
    [app({ claims: { tier: 'upstream.gone' } }), 'expression_failed', 502, true],
    [app({ roleAttributes: { global: 'name' } }), 'bad_role_attribute', 502, true],
    [{ connectors: [], enablePasswordDB: true }, 'connector_removed', 400, true],
    [{ accessRules: [OPEN, { name: 'barred', deny: EVERY_APP }] }, 'access_denied', 400, false],
    [{ accessRules: [{ ...OPEN, groups: ['Other'] }] }, 'no_allow_rule', 400, false],
    [app({ roleAssignments: [{ groupName: 'Other', roleName: 'staff' }] }), 'no_role', 400, false],
  ])('%j is %s and %i; the login survives: %s', async (keys, cause, status, survives) => {
    const { tokens } = await site.signIn(OFFLINE);
    await site.use({}, keys, site.id);
    expect(await site.refresh(tokens)).toMatchObject({ status, logged: { cause } });
    await site.use({}, {}, site.id);
    expect([await isLive(tokens), (await site.refresh(tokens)).status]).toEqual([
      survives,
      survives ? 200 : 400,
    ]);
  });
});

describe('a thin ID token while userinfo is down', () => {
  const DOWN = { status: 500 };
  const rule = (keys) => ({ accessRules: [OPEN, { name: 'rule', deny: EVERY_APP, ...keys }] });
  const ANYONE = { groupName: 'any', roleName: 'staff' };

  test.each([[DOWN], [{ status: 429 }], [{ body: '<html>' }]])(
    'signs in without the name on %j',
    async (reply) => {
      sendIdToken(saying({ name: undefined }));
      answer('/userinfo', reply);
      const { name, email } = await site.claims();
      expect([name, email]).toEqual([undefined, MIRA.email]);
    },
  );

  test.each([
    ['name', rule({ groups: ['Contractors'] }), 'ok'],
    ['name', rule({ when: 'user.email.endsWith("@agency.example")' }), 'ok'],
    ['name', rule({ when: 'user.?name.orValue("") == "Nobody"' }), 'claims_unknown'],
    ['name', rule({ when: 'has(upstream.suspended)' }), 'claims_unknown'],
    ['name', app({ claims: { display: 'user.?name' } }), 'claims_unknown'],
    [
      'name',
      app({ roleAssignments: [ANYONE, { when: 'user.name != ""', roleName: 'named' }] }),
      'claims_unknown',
    ],
    ['name', app({ roleAttributes: { global: 'role', default: 'viewer' } }), 'claims_unknown'],
    ['email', {}, 'ok'],
    ['email', rule({ when: 'has(user.email) && user.email == "x@example.com"' }), 'claims_unknown'],
    ['groups', rule({ groups: ['Contractors'] }), 'oidc_userinfo_failed'],
  ])('without %s, under %j: %s', async (claim, keys, outcome) => {
    await site.use({}, keys);
    sendIdToken(saying({ [claim]: undefined }));
    answer('/userinfo', DOWN);
    const { page, claims } = await site.attempt();
    expect(claims ? 'ok' : [page.status, site.broker.failureOf(page).cause]).toEqual(
      outcome === 'ok' ? 'ok' : [502, outcome],
    );
    idp.intercept = undefined;
    expect((await site.claims()).name).toBe(MIRA.name);
  });

  test('fails where getUserInfo demands it', async () => {
    await site.use({ getUserInfo: true });
    answer('/userinfo', DOWN);
    expect(await site.failure()).toMatchObject({ page: 502, cause: 'oidc_userinfo_failed' });
  });
});
