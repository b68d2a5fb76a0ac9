import { beforeEach, describe, expect, test } from 'vitest';
import { client } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import { run } from '../../support/users.ts';
import { check, ISSUER } from '../../support/config-check.ts';
import { startOidcIdp } from '../../support/oidc-idp.ts';
import { denying, later, OFFLINE, siteOf } from '../support.ts';

const PROFILE = {
  id: 'u-1',
  user_name: 'Mira Holt',
  preferred_username: 'mira',
  email: 'mira@example.com',
  email_verified: true,
  groups: ['Everyone', { name: 'Admins', id: 7 }],
};

const idp = await startOidcIdp();
const connector = (redirectURI, { id = 'forum', config = {} } = {}) => ({
  type: 'oauth',
  id,
  name: 'Forum',
  config: {
    clientID: 'narthex',
    clientSecret: 'upstream-secret',
    redirectURI,
    authorizationURL: `${idp.origin}/authorize`,
    tokenURL: `${idp.origin}/token`,
    userInfoURL: `${idp.origin}/me?format=json`,
    ...config,
  },
});
const site = await siteOf({ connector });

/** By path, the replies to give in turn. The last one stays. */
let replies;
beforeEach(() => {
  replies = { '/me': [{ json: PROFILE }] };
  Object.assign(idp, { requests: [], amend: {} });
  idp.intercept = ({ url }) => {
    const queue = replies[url.pathname] ?? [];
    return queue.length > 1 ? queue.shift() : queue[0];
  };
});
const profileIs = (fields) => (replies['/me'] = [{ json: { ...PROFILE, ...fields } }]);
const idIs = (json) => (replies['/me'] = [{ body: `{"note": "a \\" and 1e5", "id": ${json}}` }]);
const userIdOf = async () => (await site.claims({ scope: 'openid federated:id' })).federated_claims.user_id;

describe('the person', () => {
  test("has Dex's claims and sub, and the app gets no refresh token", async () => {
    await site.use({ scopes: ['profile', 'teams'] }, {}, 'forum');
    const { claims, tokens } = await site.signIn(OFFLINE);
    expect(claims).toMatchObject({
      sub: Buffer.from('\x0a\x03u-1\x12\x05forum').toString('base64url'),
      name: 'Mira Holt',
      preferred_username: 'mira',
      email: 'mira@example.com',
      email_verified: true,
      groups: ['Everyone', 'Admins'],
    });
    expect(tokens).not.toHaveProperty('refresh_token');
    expect(Object.fromEntries(idp.requestsTo('/authorize')[0].url.searchParams)).toEqual({
      client_id: 'narthex',
      redirect_uri: site.broker.callback,
      response_type: 'code',
      scope: 'profile teams',
      state: expect.any(String),
    });
    expect(idp.requestsTo('/me')[0].url.search).toBe('?format=json');
  });

  test('is read from the fields that the config names', async () => {
    const claimMapping = {
      userNameKey: 'full',
      preferredUsernameKey: 'login',
      emailKey: 'mail',
      emailVerifiedKey: 'ok',
      groupsKey: 'teams',
    };
    await site.use({ userIDKey: 'uid', claimMapping });
    profileIs({ uid: 'z', full: 'Zoë', login: 'zoe', mail: 'zoe@example.com', ok: 'true', teams: ['a'] });
    expect(await site.claims({ scope: 'openid profile email groups federated:id' })).toMatchObject({
      federated_claims: { user_id: 'z' },
      name: 'Zoë',
      preferred_username: 'zoe',
      email: 'zoe@example.com',
      email_verified: false,
      groups: ['a'],
    });
  });

  test.each([
    ['999999', '999999'],
    ['1000000', '1e+06'],
    ['1234567', '1.234567e+06'],
    ['12345678901', '1.2345678901e+10'],
    ['"1234567"', '1234567'],
  ])('with the id %s is %s, as in Dex', async (json, id) => {
    idIs(json);
    expect(await userIdOf()).toBe(id);
  });

  test('cannot take over an id that theirs rounds to', async () => {
    idIs('1311768467463790321');
    expect(await userIdOf()).toBe('1.3117684674637903e+18');
    idIs('1311768467463790322');
    expect(await site.failure()).toMatchObject({ cause: 'oauth_ambiguous_id', page: 403 });
    idIs('1311768467463790321');
    expect(await userIdOf()).toBe('1.3117684674637903e+18');
  });

  test.each(['null', '""', 'true', '[1]', '1e999'])('with the id %s is refused', async (json) => {
    idIs(json);
    expect(await site.failure()).toMatchObject({ cause: 'oauth_no_user_id', received: ['note', 'id'] });
  });

  test('is refused for an id that is not UTF-8, and not for such a name', async () => {
    replies['/me'] = [{ body: Buffer.from('{"id": "j\xf6rg"}', 'latin1') }];
    expect((await site.failure()).cause).toBe('malformed_user_id');
    replies['/me'] = [{ body: Buffer.from('\xef\xbb\xbf{"id": "j", "user_name": "J\xf6rg"}', 'latin1') }];
    expect(await userIdOf()).toBe('j');
  });

  test('is refused if the id is an email that the provider calls unverified', async () => {
    await site.use({ userIDKey: 'email' });
    expect(await userIdOf()).toBe('mira@example.com');
    profileIs({ email_verified: false });
    expect((await site.failure()).cause).toBe('oidc_user_id_unverified');
  });

  test('keeps no access token that the profile repeats', async () => {
    const staticClients = [client({ claims: { repeated: 'upstream.details' } })];
    await site.use({}, { staticClients });
    idp.amend['/token'] = () => ({ access_token: 'the-access-token' });
    profileIs({ details: { sent: ['Bearer the-access-token'], kind: 'user' } });
    expect((await site.claims()).repeated).toEqual({ sent: ['[hidden]'], kind: 'user' });
  });
});

describe('groups', () => {
  test("include the access token's, and give roles without the scope", async () => {
    const roleAssignments = [{ groupName: 'Auditors', roleName: 'auditor' }];
    await site.use({}, { staticClients: [client({ roleAssignments })] });
    idp.amend['/token'] = async () => ({ access_token: await idp.sign({ groups: ['Auditors', 'Admins'] }) });
    expect((await site.claims()).groups).toEqual(['Everyone', 'Admins', 'Auditors']);
    expect((await site.claims({ scope: 'openid' })).roles).toEqual(['auditor']);
  });

  test.each([
    ['a list', { groups: ['Everyone'] }, 'profile', undefined],
    ['none, with every scope granted', { groups: undefined }, 'profile teams', undefined],
    ['the barred one', { groups: ['Contractors'] }, 'profile teams', 'access_denied'],
    ['none, with a scope withheld', { groups: undefined }, 'profile', 'groups_unknown'],
    ['text in place of a list', { groups: 'Contractors' }, 'profile teams', 'groups_unknown'],
    ['an entry without a name', { groups: [{ id: 7 }] }, 'profile teams', 'groups_unknown'],
    ['left out', { groups: undefined, _claim_names: { groups: 'x' } }, 'profile teams', 'groups_unknown'],
  ])('under a deny rule, %s', async (_title, fields, scope, cause) => {
    await site.use({ scopes: ['profile', 'teams'] }, denying('Contractors'));
    profileIs(fields);
    idp.amend['/token'] = () => ({ scope });
    const { page, claims } = await site.attempt({ scope: 'openid' });
    expect([site.broker.failureOf(page)?.cause, claims === undefined]).toEqual([cause, cause !== undefined]);
  });
});

describe('the provider', () => {
  test('may want the secret in the form, and answer with a form', async () => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    replies['/token'] = [
      { status: 401, headers, body: 'error=invalid_client' },
      { headers, body: 'access_token=a%2Bb&expires_in=3600' },
    ];
    await site.signIn();
    expect(idp.requestsTo('/token').map(({ form }) => form.get('client_secret'))).toEqual([
      null,
      'upstream-secret',
    ]);
    expect(idp.requestsTo('/me')[0].headers.authorization).toBe('Bearer a+b');
  });

  test('may send an ID token, which is not read', async () => {
    idp.amend['/token'] = () => ({ id_token: 'not a JWT' });
    expect((await site.claims()).name).toBe('Mira Holt');
  });

  test('may redirect on its own host', async () => {
    Object.assign(replies, { '/me': [{ status: 301, redirect: '/me/' }], '/me/': [{ json: PROFILE }] });
    expect((await site.claims()).name).toBe('Mira Holt');
  });

  test('is not asked again after 30 seconds', async () => {
    idp.intercept = ({ url }) => {
      if (url.pathname !== '/me') return undefined;
      later(16_000);
      return { status: 504, headers: { 'retry-after': '0' } };
    };
    expect((await site.failure()).cause).toBe('upstream_timeout');
    expect(idp.requestsTo('/me')).toHaveLength(2);
  });

  test("with a callback of its own cannot have another's code brought to the shared one", async () => {
    await site.use({ redirectURI: `${site.broker.callback}/forum` }, {}, 'forum');
    const browser = new Browser();
    browser.route = (url) =>
      new URL(url.href.replace('/callback/forum?', '/callback?iss=https://other.example.com&'));
    expect(site.broker.failureOf((await site.attempt({}, browser)).page).cause).toBe('oidc_wrong_sender');
    expect(idp.requestsTo('/token')).toEqual([]);
  });

  test('is asked again after a short Retry-After', async () => {
    const busy = (status) => ({ status, headers: { 'retry-after': '0' } });
    replies['/me'].unshift(busy(429), busy(503));
    replies['/token'] = [busy(429), undefined];
    expect((await site.claims()).name).toBe('Mira Holt');
  });

  test.each([
    ['a long Retry-After', { status: 429, headers: { 'retry-after': '120' } }, 'api_rate_limited', 1],
    ['a limit that lasts', { status: 429, headers: { 'retry-after': '0' } }, 'api_rate_limited', 4],
    ['a fault', { status: 500 }, 'api_failed', 1],
    ['a redirect to another host', { redirect: 'http://127.0.0.1:1/me' }, 'api_foreign_link', 1],
    ['a redirect to itself', { redirect: '/me' }, 'api_bad_reply', 6],
    ['a refused token', { status: 401, json: { error: 'invalid_token' } }, 'oauth_token_rejected', 1],
    ['a reply that is cut short', { body: '{"id": "u-1", "groups": ["Ev' }, 'api_bad_reply', 1],
    ['a list', { json: [PROFILE] }, 'api_bad_reply', 1],
  ])('fails the login with %s', async (_title, reply, cause, calls) => {
    replies['/me'] = [reply];
    expect(await site.failure()).toMatchObject({ cause, page: 502 });
    expect(idp.requestsTo('/me')).toHaveLength(calls);
  });

  test.each([
    ['its own host', () => `${idp.origin}/realms/main`, '', undefined],
    ['another host', () => 'https://other.example.com', '', 'oidc_wrong_sender'],
    ["another host, at the connector's own callback", () => 'https://other.example.com', '/forum', undefined],
  ])('may name as iss %s', async (_title, iss, suffix, cause) => {
    await site.use({ redirectURI: site.broker.callback + suffix }, {}, 'forum');
    const browser = new Browser();
    browser.route = (url) => (url.searchParams.has('code') ? new URL(`${url.href}&iss=${iss()}`) : url);
    const { page } = await site.attempt({}, browser);
    expect(site.broker.failureOf(page)?.cause).toBe(cause);
    expect(idp.requestsTo('/token')).toHaveLength(cause ? 0 : 1);
  });
});

describe('the config', () => {
  const findings = (config) => check({ connectors: [connector(`${ISSUER}/callback`, { config })] }).findings;

  test.each([
    [{ insecureSkipVerify: true }, 'anyone on the network can pose as the provider'],
    [{ tokenURL: 'http://forum.example.com/token' }, 'secrets and tokens travel in clear'],
    [{ clientID: null }, 'nobody can sign in here without a clientID'],
    [{ clientSecret: '' }, 'most providers refuse a client without a clientSecret'],
  ])('%j draws a warning', (config, message) => {
    expect(findings({})).toEqual([]);
    expect(findings(config)).toMatchObject([
      { severity: 'warning', message: expect.stringContaining(message) },
    ]);
  });

  test('without a clientID sends nobody to the provider', async () => {
    await site.use({ clientID: null });
    expect((await site.failure()).cause).toBe('oauth_no_client_id');
    expect(idp.requests).toEqual([]);
  });

  test('doctor tells credentials that are taken from those that are not', async () => {
    replies['/wrong'] = [{ status: 401, json: { error: 'invalid_client' } }];
    await site.broker.rewrite(({ callback }) => ({
      connectors: [
        connector(callback),
        connector(callback, { id: 'wrong', config: { tokenURL: `${idp.origin}/wrong` } }),
        connector(callback, {
          id: 'lost',
          config: { tokenURL: `${idp.origin}/a`, userInfoURL: `${idp.origin}/b` },
        }),
      ],
    }));
    const { code, stdout } = await run('doctor', site.broker.file);
    expect(code).toBe(1);
    expect(stdout).toMatch(/lost \(oauth\)[^]*\/a is not found[^]*\/b is not found/);
    expect(stdout).toMatch(/forum \(oauth\)[^]*not our credentials[^]*wrong \(oauth\)[^]*rejects our client/);
  });
});
