import { describe, expect, test } from 'vitest';
import { MIRA } from '../../support/oidc-idp.ts';
import { OFFLINE, oidcSite } from '../support.ts';

const { idp, site, sendIdToken, answer } = await oidcSite();

const signIn = async () => (await site.signIn(OFFLINE)).tokens;
const change = (claims) => idp.users.set(MIRA.sub, { ...MIRA, ...claims });
const withoutIdToken = () => (idp.amend['/token'] = () => ({ id_token: undefined }));
const thin = () => sendIdToken(({ sub, nonce }) => idp.sign({ sub, nonce }));

test('a refresh maps the new ID token, and sends the rotated token next time', async () => {
  const tokens = await signIn();
  change({ name: 'Mira Brandt', groups: 'Sales' });
  const first = await site.refresh(tokens);
  expect(first.claims).toMatchObject({ name: 'Mira Brandt', groups: ['Sales'] });
  expect((await site.refresh(first.body)).status).toBe(200);
});

test('a provider that gives no refresh token signs the person in, and the log says why the app has none', async () => {
  idp.amend['/token'] = () => ({ refresh_token: undefined });
  expect(await signIn()).not.toHaveProperty('refresh_token');
  expect(site.broker.logs).toContainEqual(
    expect.objectContaining({ msg: 'the app gets no refresh token', connector_id: site.id }),
  );
});

test('without a new refresh token, the old one is used again', async () => {
  const tokens = await signIn();
  answer('/token', { json: { access_token: 'a', id_token: await idp.sign(MIRA) } });
  expect((await site.refresh((await site.refresh(tokens)).body)).status).toBe(200);
  const [, first, second] = idp.requestsTo('/token').map(({ form }) => form.get('refresh_token'));
  expect([first, second]).toEqual([expect.any(String), first]);
});

describe('without a new ID token', () => {
  test('userinfo is read instead', async () => {
    const tokens = await signIn();
    withoutIdToken();
    change({ groups: ['Sales'] });
    expect((await site.refresh(tokens)).claims.groups).toEqual(['Sales']);
  });

  test('groups that userinfo gave and now omits are gone', async () => {
    await site.use({ getUserInfo: true });
    const tokens = await signIn();
    withoutIdToken();
    change({ groups: undefined });
    const { claims } = await site.refresh(tokens);
    expect([claims.email, claims.groups]).toEqual([MIRA.email, undefined]);
  });

  test('groups that only the ID token gave are neither dropped nor kept on a guess', async () => {
    const tokens = await signIn();
    withoutIdToken();
    change({ groups: undefined });
    expect(await site.refresh(tokens)).toMatchObject({
      status: 400,
      logged: { cause: 'oidc_groups_unconfirmed' },
    });
  });

  test.each([
    ['knows only sub', { json: { sub: MIRA.sub } }],
    ['is closed to us', { status: 401 }],
  ])("the login's claims stand if userinfo %s", async (_title, reply) => {
    const tokens = await signIn();
    withoutIdToken();
    answer('/userinfo', reply);
    expect((await site.refresh(tokens)).claims).toMatchObject({ email: MIRA.email, groups: MIRA.groups });
  });
});

test.each([
  ['with', () => undefined],
  ['without', withoutIdToken],
])(
  'userinfo that gave the groups and now fails gives no token, %s a new ID token',
  async (_title, prepare) => {
    thin();
    const tokens = await signIn();
    prepare();
    answer('/userinfo', { status: 403 });
    expect(await site.refresh(tokens)).toMatchObject({
      status: 502,
      logged: { cause: 'oidc_userinfo_denied' },
    });
    idp.intercept = undefined;
    expect((await site.refresh(tokens)).claims.groups).toEqual(MIRA.groups);
  },
);

test.each([
  ['a revoked user', {}, () => idp.users.clear(), 'oidc_refresh_rejected'],
  [
    "Dex's answer to a dead token",
    {},
    () => answer('/token', { status: 400, json: { error: 'invalid_request' } }),
    'oidc_refresh_rejected',
  ],
  [
    "Auth0's answer to a dead token",
    {},
    () => answer('/token', { status: 403, json: { error: 'invalid_grant' } }),
    'oidc_refresh_rejected',
  ],
  ["Glewlwyd's answer to a dead token", {}, () => answer('/token', { status: 400 }), 'oidc_refresh_rejected'],
  ['an ID token about someone else', {}, () => change({ sub: 'noah-2' }), 'oidc_subject_changed'],
  [
    'a changed userIDKey claim',
    { userIDKey: 'email' },
    () => change({ email: 'x@example.com' }),
    'oidc_subject_changed',
  ],
  [
    'leaving allowedGroups',
    { allowedGroups: ['Everyone'] },
    () => change({ groups: [] }),
    'not_in_allowed_groups',
  ],
])('%s is invalid_grant', async (_title, config, happen, cause) => {
  await site.use(config);
  const tokens = await signIn();
  happen();
  expect(await site.refresh(tokens)).toMatchObject({
    status: 400,
    body: { error: 'invalid_grant' },
    logged: { cause },
  });
});

test.each([
  ['an outage', { status: 503, body: '<h1>Down</h1>' }, 'oidc_token_unavailable'],
  ['throttling', { status: 429 }, 'oidc_token_unavailable'],
  ['an expired client secret', { status: 401, json: { error: 'invalid_client' } }, 'oidc_client_rejected'],
  ["a captive portal's page", { body: '<html>' }, 'oidc_token_error'],
  ["a firewall's page", { status: 400, body: '<html>' }, 'oidc_token_error'],
])('%s is a 502 that leaves the token usable', async (_title, reply, cause) => {
  const tokens = await signIn();
  answer('/token', reply);
  expect(await site.refresh(tokens)).toMatchObject({ status: 502, logged: { cause } });
  idp.intercept = undefined;
  expect((await site.refresh(tokens)).status).toBe(200);
});
