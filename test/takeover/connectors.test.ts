import { beforeEach, describe, expect, test } from 'vitest';
import { bound, done, entry, startLdapDouble } from '../connectors/ldap/double.ts';
import { denying } from '../connectors/support.ts';
import { pass } from '../oidc/support.ts';
import { makeAuthority } from '../support/authority.ts';
import { ENTRA_MIRA, startEntra, TENANT } from '../support/entra.ts';
import { GITHUB_HOSTS, GITHUB_MIRA, startGitHub } from '../support/github.ts';
import { INES, startGitLab } from '../support/gitlab.ts';
import { GOOGLE_MIRA, startGoogle } from '../support/google.ts';
import { standInFor } from '../support/vendor-hosts.ts';
import { claimsOf, dexId, HOUR, oidcData, person, SCOPES } from './dex.ts';
import { goConfigs } from './go-configs.ts';
import { dexSite } from './site.ts';
import { sqliteDex } from './sql-dex.ts';

const NO_GROUPS = SCOPES.filter((scope) => scope !== 'groups');
const NO_CONTRACTORS = denying({ when: 'has(upstream.contractor)' });
const GO_CONFIGS = goConfigs(btoa((await makeAuthority()).cert));

const [entra, github, gitlab, google] = await Promise.all([
  startEntra(),
  startGitHub(),
  startGitLab(),
  startGoogle(),
]);
beforeEach(() => [entra, github, gitlab, google].forEach((double) => void double.reset()));

/** A broker in Dex's place, where each test has a connector of its own. */
async function takenOver({ env }, prepare = async (_dex) => {}) {
  const { dex, idp, start } = await dexSite(sqliteDex());
  await prepare(dex);
  const broker = await start({}, { env });
  const callback = `${broker.issuer}/callback`;
  let [id, connectors] = ['', []];
  const change = (keys = {}) => broker.change({ connectors, ...keys });

  async function refresh(login) {
    const { status, body, claims } = await broker.appOf(login.record.clientID).refresh(login.token);
    if (status !== 200) return `${body.error} ${broker.failureOf({ text: body.error_description }).cause}`;
    login.token = body.refresh_token;
    const { sub, name, preferred_username, email, email_verified, groups } = claims;
    return { sub, name, preferred_username, email, email_verified, groups };
  }

  return {
    broker,
    idp,
    callback,
    change,
    /** The claims, or the error and its cause. */
    refresh,
    /** `upstream` is a double, or the name of a type. */
    async use(upstream, config = {}, keys = {}) {
      id = dexId();
      const ofType = { type: upstream, id, name: id, config };
      connectors = [upstream.connector?.(callback, { id, config }) ?? ofType];
      await change(keys);
      return connectors[0].config;
    },
    login(user, data, more = {}) {
      const isJson = typeof data !== 'string' && !Buffer.isBuffer(data);
      const connectorData = Buffer.from(isJson ? JSON.stringify(data) : data);
      return dex.login(claimsOf(user), { connectorID: id, connectorData, ...more });
    },
    async goesOnAs(login, user) {
      const expected = { email_verified: true, ...user, sub: login.sub };
      for (let use = 1; use <= 3; use++) expect(await refresh(login)).toEqual(expected);
    },
  };
}

const site = await takenOver(await standInFor(GITHUB_HOSTS, github.origin), async (dex) => {
  const store = (id, type, config) => dex.connector({ id, type, name: id, config });
  for (const [type, config] of Object.entries(GO_CONFIGS)) await store(`go-${type}`, type, config);
  await store('spnego-off', 'ldap', { ...GO_CONFIGS.ldap, kerberos: { enabled: false, keytabPath: '' } });
  await store('spnego', 'ldap', { ...GO_CONFIGS.ldap, kerberos: { enabled: true } });
  await store('inheriting', 'gitlab', { ...GO_CONFIGS.gitlab, inheritedGroups: true });
});

/** Dex's code flow at a double. */
async function tokensFrom(base, { clientID, clientSecret, redirectURI }, scope) {
  const client = { client_id: clientID, redirect_uri: redirectURI };
  const query = new URLSearchParams({ ...client, response_type: 'code', scope, state: 's' });
  const { headers } = await fetch(`${base}/authorize?${query.toString()}`, { redirect: 'manual' });
  const code = new URL(headers.get('location')).searchParams.get('code');
  const form = { ...client, client_secret: clientSecret, grant_type: 'authorization_code', code };
  const reply = await (
    await fetch(`${base}/token`, { method: 'POST', body: new URLSearchParams(form) })
  ).json();
  return { accessToken: reply.access_token, refreshToken: reply.refresh_token };
}

test('a connector that Go marshalled with every zero value is adopted, unless it uses a feature that we lack', () => {
  expect(site.broker.warnings().toSorted((a, b) => a.localeCompare(b))).toEqual([
    expect.stringMatching(/"inheriting" is left out: .*inheritedGroups/),
    expect.stringMatching(/"spnego" is left out: .*kerberos/),
  ]);
});

describe('a login at microsoft', () => {
  const mira = { sub: ENTRA_MIRA.id, name: 'Mira Holt', email: 'Mira@Example.com' };
  const inGroups = { ...mira, groups: ['Everyone', 'Solution Architecture'] };

  async function loginWith(config, { keys = {}, groups = true } = {}) {
    const scope = `user.read ${groups ? 'directory.read.all ' : ''}offline_access`;
    const base = `${entra.apiURL}/${TENANT}/oauth2/v2.0`;
    const tokens = await tokensFrom(base, await site.use(entra, config, keys), scope);
    const data = { ...tokens, expiry: '2026-01-02T03:04:05.123456789+01:00' };
    return groups ? site.login(inGroups, data) : site.login(mira, data, { scopes: NO_GROUPS });
  }

  test('goes on without an ID token, past a rule on groups but not one on claims', async () => {
    const login = await loginWith({}, { keys: denying('banned') });
    await site.goesOnAs(login, inGroups);
    expect(entra.requestsTo('/token').filter(({ form }) => form.has('scope'))).toEqual([]);
    await site.change(NO_CONTRACTORS);
    expect(await site.refresh(login)).toBe('invalid_grant claims_unknown');
  });

  test('ends when a rule needs groups that its token cannot read', async () => {
    const login = await loginWith({}, { groups: false });
    await site.goesOnAs(login, mira);
    await site.change(denying('banned'));
    expect(await site.refresh(login)).toBe('invalid_grant entra_scope_missing');
  });

  test('outlasts a permission that Graph withdraws for a while', async () => {
    const login = await loginWith({});
    entra.permissions = ['user.read'];
    expect(await site.refresh(login)).toMatch(/^(?!invalid_grant).* graph_permission$/);
    entra.permissions = undefined;
    await site.goesOnAs(login, inGroups);
  });

  test.each([{ claimMapping: { groups: 'roles' } }, { groupSource: 'token', groupNameFormat: 'name' }])(
    'has the groups from Graph with %j, which pass no deny rule',
    async (config) => {
      const login = await loginWith(config);
      await site.goesOnAs(login, inGroups);
      await site.change(denying('banned'));
      expect(await site.refresh(login)).toBe('invalid_grant groups_unknown');
    },
  );

  test('does not pass allowedTenants unseen', async () => {
    const login = await loginWith({ tenant: 'common', allowedTenants: [TENANT] });
    expect(await site.refresh(login)).toBe('invalid_grant oidc_id_token_needed');
  });
});

describe('a login at google', async () => {
  const own = await takenOver(google.standIn);
  const { sub, name, email } = GOOGLE_MIRA;
  const mira = { sub, name, email, groups: ['everyone@example.com', 'architects@example.com'] };

  async function loginWith(config, keys = {}) {
    await own.use(google, config, keys);
    google.users.set(sub, GOOGLE_MIRA);
    google.refreshTokens.set('1//from-dex', { sub, scopes: ['openid', 'profile', 'email'] });
    return own.login(mira, '1//from-dex');
  }

  test('keeps its name when Google sends no profile, and then passes no rule on claims', async () => {
    const login = await loginWith({});
    google.profileAtRefresh = false;
    await own.goesOnAs(login, mira);
    await own.change(NO_CONTRACTORS);
    expect(await own.refresh(login)).toBe('invalid_grant claims_unknown');
    google.profileAtRefresh = true;
    await own.goesOnAs(login, mira);
  });

  test('lends its token to later logins that see no consent screen', async () => {
    await own.goesOnAs(await loginWith({ promptType: '' }), mira);
    await own.change({ enablePasswordDB: false, staticPasswords: [] });
    const { tokens } = await own.broker.app.signIn({ scope: SCOPES.join(' ') }, google.standIn.newBrowser());
    expect(await own.broker.tryRefresh(tokens.refresh_token)).toBe('ok');
    expect([...google.refreshTokens.keys()]).toEqual(['1//from-dex']);
  });

  test("is refused with someone else's token, or with none", async () => {
    await loginWith({});
    const [other, bare] = [await own.login(person('eve'), '1//from-dex'), await own.login(person('nil'), '')];
    expect(await own.refresh(other)).toBe('invalid_grant oidc_subject_changed');
    expect(await own.refresh(bare)).toBe('invalid_grant dex_upstream_unknown');
  });
});

describe('a login at github', () => {
  const mira = { sub: '4815162', name: 'Mira Holt', preferred_username: 'MiraH', email: 'mira@home.example' };
  const inTeams = { ...mira, groups: ['acme:Site Reliability', 'acme:admins'] };

  function granted(scopes, more = {}) {
    github.users.set(GITHUB_MIRA.id, GITHUB_MIRA);
    github.grants.push({ userId: GITHUB_MIRA.id, scopes, access: 'gho_dex', at: Date.now(), ...more });
    return { accessToken: 'gho_dex' };
  }

  test.each([{}, { expiry: '0001-01-01T00:00:00Z' }])('goes on with a lasting token and %j', async (more) => {
    await site.use(github, { orgs: [{ name: 'acme' }] });
    const login = await site.login(inTeams, { ...granted(['user:email', 'read:org']), ...more });
    await site.goesOnAs(login, inTeams);
    github.grants = [];
    expect(await site.refresh(login)).toBe('invalid_grant oauth_token_revoked');
  });

  test('renews a token that has expired, and keeps the login name that is its id', async () => {
    await site.use(github, { useLoginAsID: true });
    github.expiring = true;
    const data = { ...granted(['user:email'], { refresh: 'ghr_dex' }), refreshToken: 'ghr_dex' };
    const expiry = '2020-01-02T03:04:05.123456789-08:00';
    await site.goesOnAs(await site.login({ ...mira, sub: 'OldName' }, { ...data, expiry }), mira);
    expect(github.requestsTo('/access_token')).toHaveLength(1);
  });

  test('ends when a rule needs groups that its token cannot read', async () => {
    await site.use(github, { loadAllGroups: true });
    const login = await site.login(mira, granted(['user:email']), { scopes: NO_GROUPS });
    await site.goesOnAs(login, mira);
    await site.change(denying('banned'));
    expect(await site.refresh(login)).toBe('invalid_grant oauth_scope_missing');
  });
});

describe('a login at gitlab', () => {
  const ines = {
    sub: String(INES.id),
    name: INES.name,
    preferred_username: INES.username,
    email: INES.email,
  };
  const inGroups = { ...ines, groups: ['acme/platform', 'acme/platform/sre', 'guild'] };
  const pairFor = async (scope) =>
    tokensFrom(`${gitlab.origin}/oauth`, await site.use(gitlab, { baseURL: gitlab.origin }), scope);

  /** Two clients, which both find `pair` in the offline session. */
  async function sharing(pair) {
    const withGroups = await (await site.login(inGroups, pair)).refresh();
    return [withGroups, await site.login(ines, pair, { clientID: 'wiki', scopes: NO_GROUPS })];
  }

  test('shares a pair that works once among clients with different scopes', async () => {
    const [withGroups, without] = await sharing(await pairFor('read_user openid'));
    for (let round = 1; round <= 2; round++) {
      gitlab.expire();
      await site.goesOnAs(without, ines);
      gitlab.expire();
      await site.goesOnAs(withGroups, inGroups);
    }
  });

  test('ends only at the client that needs groups, when the shared pair lacks openid', async () => {
    const [withGroups, without] = await sharing(await pairFor('read_user'));
    expect(await site.refresh(withGroups)).toBe('invalid_grant oauth_scope_missing');
    await site.goesOnAs(without, ines);
  });

  test('goes on with the access token alone that an old Dex kept, but not past a rule on groups', async () => {
    const { accessToken } = await pairFor('read_user');
    const login = await site.login(ines, { accessToken }, { scopes: NO_GROUPS });
    await site.change(denying('banned'));
    expect(await site.refresh(login)).toBe('invalid_grant oauth_scope_missing');
    await site.change();
    await site.goesOnAs(login, ines);
  });

  test('outlasts a firewall in front of the groups that Dex could read', async () => {
    const login = await site.login(inGroups, await pairFor('read_user openid'));
    gitlab.instead['/oauth/userinfo'] = () => ({ status: 403 });
    expect((await site.broker.app.refresh(login.token)).status).toBe(502);
    gitlab.instead = {};
    await site.goesOnAs(login, inGroups);
  });
});

describe('a login at ldap', async () => {
  const DN = 'uid=mira,ou=people';
  const mira = { sub: 'mira', name: 'Mira Holt', email: 'mira@example.com', groups: ['staff'] };
  const attributes = { uid: 'mira', cn: mira.name, mail: mira.email, objectGUID: 'sixteen letters!' };
  let typed = 'mira';
  const { host } = await startLdapDouble(({ kind, baseDN, filter }) => {
    if (kind === 'bind') return [bound()];
    if (baseDN === 'ou=groups') return [entry('cn=staff,ou=groups', { cn: 'staff' }), done()];
    return filter.value === typed ? [entry(DN, attributes), done()] : [done()];
  });
  const use = (idAttr, keys = {}) => {
    const userSearch = { baseDN: 'ou=people', username: 'uid', nameAttr: 'cn', idAttr };
    const groupSearch = { baseDN: 'ou=groups', nameAttr: 'cn', userAttr: 'DN', groupAttr: 'member' };
    return site.use('ldap', { host, insecureNoSSL: true, userSearch, groupSearch }, keys);
  };
  const dataOf = (dn = DN) => ({ username: typed, entry: { DN: dn, Attributes: [] } });

  test.each(['mira', 'Mïra (x)', String.raw`corp\abel`])('searches for %s, as Dex would', async (login) => {
    typed = login;
    await use('uid');
    await site.goesOnAs(await site.login(mira, dataOf()), mira);
  });

  test('has the groups that Dex never read held against a rule', async () => {
    await use('uid', denying('staff'));
    const login = await site.login({ ...mira, groups: [] }, dataOf(), { scopes: NO_GROUPS });
    expect(await site.refresh(login)).toBe('invalid_grant access_denied');
  });

  test('is refused for another entry, and for an id that was the raw bytes of a GUID', async () => {
    await use('uid');
    expect(await site.refresh(await site.login(mira, dataOf('uid=old')))).toBe('invalid_grant user_changed');
    await use('objectGUID');
    const raw = await site.login({ ...mira, sub: attributes.objectGUID }, dataOf());
    expect(await site.refresh(raw)).toBe('invalid_grant user_changed');
  });
});

describe('a login at oidc', () => {
  const { idp } = site;
  beforeEach(() => void Object.assign(idp, { amend: {}, intercept: undefined }));
  const loginOf = (user, atDex = user) => site.login(atDex, oidcData(idp.refreshTokenFor(user)));
  const sendNoIdToken = () => void (idp.amend['/token'] = () => ({ id_token: undefined }));

  test('maps its claims as Dex did', async () => {
    await site.use(idp, {
      userIDKey: 'oid',
      userNameKey: 'nick',
      overrideClaimMapping: true,
      insecureSkipEmailVerified: true,
      claimMapping: { email: 'mail', groups: 'roles', preferred_username: 'upn' },
    });
    const user = person('max', { oid: 'o-1', nick: 'M', mail: 'm@corp.example', roles: ['ops'], upn: 'm1' });
    const mapped = {
      sub: 'o-1',
      name: 'M',
      email: 'm@corp.example',
      groups: ['ops'],
      preferred_username: 'm1',
    };
    await site.goesOnAs(await loginOf(user, mapped), mapped);
  });

  test('keeps an upstream token that is not replaced', async () => {
    await site.use(idp, { getUserInfo: false });
    const user = person('kit');
    idp.intercept = async ({ form }) =>
      form.get('refresh_token') === 'lasting'
        ? { json: { token_type: 'Bearer', access_token: 'a', id_token: await idp.sign(user) } }
        : undefined;
    await site.goesOnAs(await site.login(user, oidcData('lasting')), user);
  });

  test.each([
    ['claims', {}, NO_CONTRACTORS],
    ['groups', { groups: undefined }, denying('banned')],
    ['email', { email: undefined, email_verified: undefined }, denying({ when: 'has(user.email)' })],
  ])('goes on from userinfo alone, where missing %s may be in the ID token', async (what, more, rules) => {
    await site.use(idp, { getUserInfo: true });
    sendNoIdToken();
    const user = person('una', more);
    const login = await loginOf(user);
    await site.goesOnAs(login, user);
    await site.change(rules);
    expect(await site.refresh(login)).toMatch(new RegExp(`^invalid_grant (${what}|claims)_unknown$`));
  });

  test('is refused when nothing, or only someone else, is named', async () => {
    sendNoIdToken();
    await site.use(idp, { getUserInfo: false });
    expect(await site.refresh(await loginOf(person('ned')))).toBe('invalid_grant oidc_id_token_needed');
    await site.use(idp, { getUserInfo: true });
    const login = await loginOf(person('eve'), person('adam'));
    expect(await site.refresh(login)).toBe('invalid_grant oidc_subject_changed');
  });

  test('has unknown groups until the provider says that their scope was granted', async () => {
    await site.use(idp, { scopes: ['profile', 'email', 'groups'] }, denying('banned'));
    const user = person('gil', { groups: undefined });
    const login = await loginOf(user);
    expect(await site.refresh(login)).toBe('invalid_grant groups_unknown');
    idp.amend['/token'] = () => ({ scope: 'openid profile email groups' });
    await site.goesOnAs(login, user);
  });
});

describe('a login at saml', () => {
  const sam = { sub: 'sam', name: 'Sam', email: 'sam@example.com', groups: ['staff'] };
  const cached = {
    userId: 'sam',
    username: 'Sam',
    preferredUsername: '',
    email: sam.email,
    emailVerified: true,
  };
  const use = (keys = {}) =>
    site.use('saml', { ...GO_CONFIGS.saml, redirectURI: site.callback, refreshLifetime: '2h' }, keys);

  test('repeats the assertion until refreshLifetime after the login', async () => {
    await use(denying('banned'));
    const login = await site.login({ ...sam, groups: [] }, { ...cached, groups: sam.groups });
    await site.goesOnAs(login, sam);
    pass(HOUR + 1000);
    expect(await site.refresh(login)).toBe('invalid_grant refresh_expired');
  });

  test.each([
    ['groups that Dex may not have read', cached, denying('banned'), 'groups_unknown'],
    ['attributes', cached, NO_CONTRACTORS, 'claims_unknown'],
    ["someone else's assertion", { ...cached, userId: 'eve' }, {}, 'dex_upstream_unknown'],
  ])('does not get by on %s', async (_, data, rules, cause) => {
    await use(rules);
    expect(await site.refresh(await site.login(sam, data))).toBe(`invalid_grant ${cause}`);
  });
});

const kilgore = { sub: '0-385-28089-0', name: 'Kilgore Trout', email: 'kilgore@kilgore.trout' };

test.each([
  ['mockCallback', 'foobar', { ...kilgore, groups: ['authors'] }],
  ['mockPassword', { test: 'true' }, kilgore],
])('a login at %s goes on, also under a rule', async (type, data, user) => {
  await site.use(type, GO_CONFIGS[type], denying('banned'));
  await site.goesOnAs(await site.login(user, data), user);
});

test('a token at a type for which Dex issues none is refused', async () => {
  await site.use('authproxy');
  expect(await site.refresh(await site.login(kilgore, ''))).toBe('invalid_grant dex_upstream_unknown');
});
