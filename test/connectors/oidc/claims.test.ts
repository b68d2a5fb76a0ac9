import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { client } from '../../support/app.ts';
import { MIRA } from '../../support/oidc-idp.ts';
import { DISCOVERY, inSeconds, oidcSite } from '../support.ts';

const { idp, site, sendIdToken, answer } = await oidcSite();

const only = (claims, expected) =>
  Object.fromEntries(Object.keys(expected).map((name) => [name, claims[name]]));

async function expectClaims(_title, config, sent, expected) {
  await site.use(config);
  idp.user = { ...MIRA, ...sent };
  const claims = await site.claims({ scope: 'openid profile email groups federated:id' });
  expect(only({ ...claims, ...claims.federated_claims }, expected)).toEqual(expected);
}

const NONE = undefined;
const URL_CLAIM = 'https://app.example.com/claims.groups';
const ANY_TEXT = 'Zoë "Ł" <b>&amp; \\ 山田\r\n\u2028\u0000😀 ${x}';

describe('ordinary claims sign in', () => {
  test.each([
    ['email_verified "true"', {}, { email_verified: 'true' }, { email_verified: true }],
    ['email_verified "True"', {}, { email_verified: 'True' }, { email_verified: true }],
    ['email_verified "false"', {}, { email_verified: 'false' }, { email_verified: false }],
    ['email_verified 0', {}, { email_verified: 0 }, { email_verified: false }],
    ['email_verified of no known form', {}, { email_verified: 'maybe' }, { email_verified: NONE }],
    ['no email_verified', {}, { email_verified: NONE }, { email: MIRA.email, email_verified: NONE }],
    ['no name', {}, { name: NONE }, { name: NONE, email: MIRA.email }],
    ['no email', {}, { email: NONE }, { email: NONE, email_verified: NONE }],
    ['blank values', {}, { name: ' ', email: '', groups: '' }, { name: NONE, email: NONE, groups: NONE }],
    ['null values', {}, { name: null, email: null, groups: null }, { name: NONE, email: NONE, groups: NONE }],
    ['an email in a list of one', {}, { email: [MIRA.email] }, { email: MIRA.email }],
    ['a numeric sub', {}, { sub: 42 }, { user_id: '42' }],
    ['no groups', {}, { groups: NONE }, { groups: NONE }],
    ['no groups, as {}', {}, { groups: {} }, { groups: NONE }],
    ['one group as a string', {}, { groups: 'Sales, EMEA' }, { groups: ['Sales, EMEA'] }],
    ['groups as objects', {}, { groups: [{ name: 'a', id: 1 }, 'b'] }, { groups: ['a', 'b'] }],
    ['repeated, blank and numeric groups', {}, { groups: ['a', '', null, 'a', 7] }, { groups: ['a', '7'] }],
    ['any character', {}, { name: ANY_TEXT, groups: [ANY_TEXT] }, { name: ANY_TEXT, groups: [ANY_TEXT] }],
    ...[
      ['a claim named by a URL', URL_CLAIM, { [URL_CLAIM]: ['a'] }],
      ['a claim named with a colon', 'cognito:groups', { 'cognito:groups': ['a'] }],
      ['a nested claim', 'realm_access.roles', { realm_access: { roles: ['a'] } }],
      ['a claim nested under a URL', `${URL_CLAIM}.mine`, { [URL_CLAIM]: { mine: 'a' } }],
      ['a whole name before a path', 'x.y', { 'x.y': ['a'], x: { y: ['b'] } }],
    ].map(([title, groups, sent]) => [
      title,
      { claimMapping: { groups } },
      { groups: NONE, ...sent },
      { groups: ['a'] },
    ]),
  ])('%s', expectClaims);

  test('any text in a name or a group reaches the app unchanged', async () => {
    const text = fc.string({ unit: 'binary', minLength: 1 }).filter((value) => value.trim() !== '');
    await fc.assert(
      fc.asyncProperty(text, fc.uniqueArray(text, { minLength: 1 }), async (name, groups) => {
        idp.user = { ...MIRA, name, groups };
        expect(await site.claims()).toMatchObject({ name, groups });
      }),
      { seed: 3, numRuns: 10 },
    );
  });

  test.each([
    ['a clock four minutes ahead', () => ({ iat: inSeconds(240), nbf: inSeconds(240) })],
    ['a token that has just expired', () => ({ iat: inSeconds(-300), exp: inSeconds(-5) })],
    ['times as strings', () => ({ exp: String(inSeconds(60)), auth_time: '0' })],
    ['several audiences', () => ({ aud: ['other', 'narthex'], azp: 'narthex' })],
  ])('%s', async (_title, change) => {
    sendIdToken((claims) => idp.sign({ ...claims, ...change() }));
    expect((await site.claims()).email).toBe(MIRA.email);
  });

  test.each([
    ['both', '/', '/'],
    ['the provider alone', '', '/'],
    ['the config alone', '/', ''],
  ])('an issuer that ends in a slash in %s', async (_title, ours, theirs) => {
    await site.use({ issuer: idp.origin + ours });
    idp.amend[DISCOVERY] = () => ({ issuer: idp.origin + theirs });
    sendIdToken((claims) => idp.sign({ ...claims, iss: idp.origin + theirs }));
    expect((await site.claims()).email).toBe(MIRA.email);
  });
});

describe("Dex's keys", () => {
  const claimMapping = { preferred_username: 'login', email: 'mail', groups: 'teams' };
  const other = { login: 'mh', mail: 'mh@example.org', teams: ['red'] };
  const mapped = { preferred_username: 'mh', email: 'mh@example.org', groups: ['red'] };
  const standard = only(MIRA, mapped);
  const recipe = { prefix: 'gh', delimiter: '::', claims: ['org', 'absent', 'team'] };

  test.each([
    [
      'userIDKey and userNameKey',
      { userIDKey: 'oid', userNameKey: 'nick' },
      { oid: 'o-1', nick: 'M' },
      { user_id: 'o-1', name: 'M' },
    ],
    ['claimMapping fills gaps', { claimMapping }, { ...only({}, mapped), ...other }, mapped],
    ['claimMapping yields to standard claims', { claimMapping }, other, standard],
    ['overrideClaimMapping', { claimMapping, overrideClaimMapping: true }, other, mapped],
    [
      'insecureSkipEmailVerified fills a gap',
      { insecureSkipEmailVerified: true },
      { email_verified: NONE },
      { email_verified: true },
    ],
    [
      'insecureSkipEmailVerified keeps false',
      { insecureSkipEmailVerified: true },
      { email_verified: 'false' },
      { email_verified: false },
    ],
    ['no groups without insecureEnableGroups', { insecureEnableGroups: false }, {}, { groups: NONE }],
    ['allowedGroups cuts the list', { allowedGroups: ['Everyone', 'x'] }, {}, { groups: ['Everyone'] }],
    [
      'claimModifications filter, then allow, then rename, then add',
      {
        allowedGroups: ['app-a', 'other'],
        claimModifications: {
          filterGroupClaims: { groupsFilter: '(?i)^APP-' },
          modifyGroupNames: { prefix: 'corp:', suffix: '!' },
          newGroupFromClaims: [recipe, { ...recipe, prefix: '', clearDelimiter: true }],
        },
      },
      { groups: ['app-a', 'app-b', 'other'], org: 'acme', team: 'a::b' },
      { groups: ['corp:app-a!', 'gh::acme::a::b', '::acme::ab'] },
    ],
  ])('%s', expectClaims);

  test('allowedGroups refuses others, in any case of letters, also when the app asks for no groups', async () => {
    await site.use({ allowedGroups: ['everyone'] });
    expect(await site.failure({ scope: 'openid' })).toMatchObject({
      page: 403,
      cause: 'not_in_allowed_groups',
      expected: ['everyone'],
      received: MIRA.groups,
    });
  });

  test("roles come from rules, whatever the scopes, and never from the provider's claim", async () => {
    const roleAssignments = [{ groupName: 'Solution Architecture', roleName: 'viewer' }];
    await site.use({}, { staticClients: [client({ roleAssignments })] });
    idp.user = { ...MIRA, roles: ['admin'] };
    expect((await site.claims({ scope: 'openid' })).roles).toEqual(['viewer']);
  });
});

describe('userinfo', () => {
  const thin = () => sendIdToken(({ sub, nonce }) => idp.sign({ sub, nonce }));

  test('is not asked when the ID token says all', async () => {
    await site.signIn();
    expect(idp.requestsTo('/userinfo')).toEqual([]);
  });

  test('fills in a thin ID token', async () => {
    thin();
    expect(await site.claims()).toMatchObject({ name: MIRA.name, email_verified: true, groups: MIRA.groups });
  });

  test('is never asked with getUserInfo: false', async () => {
    await site.use({ getUserInfo: false });
    thin();
    expect((await site.claims()).name).toBeUndefined();
    expect(idp.requestsTo('/userinfo')).toEqual([]);
  });

  test("wins with getUserInfo: true, and its address does not inherit the token's email_verified", async () => {
    await site.use({ getUserInfo: true });
    answer('/userinfo', { json: { sub: MIRA.sub, email: 'new@example.com', name: null } });
    const expected = { email: 'new@example.com', email_verified: NONE, name: MIRA.name };
    expect(only(await site.claims(), expected)).toEqual(expected);
  });

  test.each([
    ['signed', async () => ({ headers: { 'content-type': 'application/jwt' }, body: await idp.sign(MIRA) })],
    ['with a byte order mark', () => ({ body: `\uFEFF${JSON.stringify(MIRA)}` })],
  ])('may come %s', async (_title, reply) => {
    thin();
    answer('/userinfo', await reply());
    expect((await site.claims()).groups).toEqual(MIRA.groups);
  });

  test('that is closed to us matters only with getUserInfo: true', async () => {
    thin();
    answer('/userinfo', { status: 401 });
    expect((await site.claims()).sub).toBeDefined();
    await site.use({ getUserInfo: true });
    expect(await site.failure()).toMatchObject({ page: 502, cause: 'oidc_userinfo_denied' });
  });

  test('that is down is not taken for "no groups"', async () => {
    thin();
    answer('/userinfo', { status: 503 });
    expect(await site.failure()).toMatchObject({ page: 502, cause: 'oidc_userinfo_failed', status: 503 });
  });
});
