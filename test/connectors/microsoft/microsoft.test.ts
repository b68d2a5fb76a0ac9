import { createHash, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { cloudOf } from '../../../connectors/kit/graph/cloud.ts';
import { makeKeyPair } from '../../../connectors/kit/saml/certificate.ts';
import { Browser } from '../../support/browser.ts';
import { run } from '../../support/users.ts';
import {
  CLIENT_ID,
  ENTRA_MIRA,
  entraError,
  PERSONAL_TENANT,
  TENANT,
  TENANT_DOMAIN,
} from '../../support/entra.ts';
import { graphError } from '../../support/graph.ts';
import { entraSite, OFFLINE } from '../support.ts';

const { entra, site, answer, asked } = await entraSite();
const { broker } = site;

const OTHER_TENANT = '99999999-2222-4333-8444-55555555555f';
const GROUPS = ['Everyone', 'Solution Architecture'];
const issuerOf = (tenant) => `${entra.apiURL}/${tenant}/v2.0`;
const as = (more) => (entra.user = { ...ENTRA_MIRA, ...more });

describe('a login', () => {
  test("gives Dex's claims", async () => {
    const claims = await site.claims({ scope: 'openid profile email groups federated:id' });
    expect(claims).toMatchObject({
      name: 'Mira Holt',
      email: 'Mira@Example.com',
      email_verified: true,
      groups: GROUPS,
      federated_claims: { connector_id: site.id, user_id: ENTRA_MIRA.id },
    });
    expect(claims).not.toHaveProperty('preferred_username');
    expect(asked()).toMatchObject({ nonce: expect.any(String), code_challenge_method: 'S256' });
  });

  test.each([
    [{}, { scope: 'openid' }, { scope: 'openid profile user.read' }],
    [{}, OFFLINE, { scope: 'openid profile user.read directory.read.all offline_access' }],
    [{ scopes: ['openid', 'email'] }, {}, { scope: 'openid profile email directory.read.all' }],
    [{ groupScope: 'GroupMember.Read.All' }, {}, { scope: 'openid profile user.read GroupMember.Read.All' }],
    [{ groupSource: 'token' }, {}, { scope: 'openid profile user.read' }],
    [
      { promptType: 'consent', domainHint: 'example.com' },
      {},
      { prompt: 'consent', domain_hint: 'example.com' },
    ],
    [
      { promptType: 'consent' },
      { prompt: 'login', login_hint: 'mira' },
      { prompt: 'login', login_hint: 'mira' },
    ],
    [{ promptType: 'select_account' }, { login_hint: 'mira' }, { prompt: 'select_account' }],
  ])('with %j and %j asks for %j', async (config, params, expected) => {
    await site.use(config);
    await site.signIn(params);
    expect(asked()).toMatchObject(expected);
  });

  test.each([
    [{ emailToLowercase: true }, { email: 'mira@example.com' }],
    [{ preferredUsernameField: 'name' }, { preferred_username: 'Mira Holt' }],
    [{ preferredUsernameField: 'email' }, { preferred_username: 'Mira@Example.com' }],
    [{ preferredUsernameField: 'mailNickname' }, { preferred_username: 'mholt' }],
    [{ preferredUsernameField: 'onPremisesSamAccountName' }, { preferred_username: 'HOLTM' }],
    [{ clientID: CLIENT_ID.toUpperCase() }, { name: 'Mira Holt' }],
    [{ apiURL: `${entra.apiURL}/`, graphURL: `${entra.graphURL}/` }, { groups: GROUPS }],
  ])('with %j has %j, also after a refresh', async (config, expected) => {
    await site.use(config);
    const { claims, tokens } = await site.signIn(OFFLINE);
    expect([claims, (await site.refresh(tokens)).claims]).toMatchObject([expected, expected]);
  });

  test('of a guest without a name or groups works, and the changeable email claim is not used', async () => {
    const userPrincipalName = 'mira_home.example#EXT#@example.onmicrosoft.com';
    as({ displayName: null, userPrincipalName, groups: [], claims: { email: 'boss@example.com' } });
    const { name, email, groups } = await site.claims();
    expect([name, email, groups]).toEqual([undefined, userPrincipalName, undefined]);
  });

  test.each([
    [{ aud: OTHER_TENANT }, 'oidc_wrong_audience'],
    [{ nonce: 'other' }, 'oidc_wrong_nonce'],
    [{ oid: OTHER_TENANT }, 'graph_wrong_user'],
  ])('with %j in the ID token is refused', async (claims, cause) => {
    as({ claims });
    expect(await site.failure()).toMatchObject({ page: 403, cause });
  });

  test('without User.Read names that permission', async () => {
    entra.permissions = [];
    expect(await site.failure()).toMatchObject({
      page: 502,
      cause: 'graph_permission',
      permission: 'User.Read',
    });
  });
});

describe('tenants', () => {
  test.each([TENANT, TENANT_DOMAIN])('%s admits its own users only', async (tenant) => {
    await site.use({ tenant });
    expect((await site.claims()).groups).toEqual(GROUPS);
    as({ tenant: OTHER_TENANT });
    expect(await site.failure()).toMatchObject({
      cause: 'oidc_wrong_issuer',
      expected: issuerOf(TENANT),
      received: issuerOf(OTHER_TENANT),
    });
  });

  test.each([undefined, 'common', 'organizations'])(
    '%s admits any tenant, and reads no groups',
    async (tenant) => {
      await site.use({ tenant });
      as({ tenant: OTHER_TENANT });
      const { name, groups } = await site.claims();
      expect([name, groups, asked().scope]).toEqual(['Mira Holt', undefined, 'openid profile user.read']);
    },
  );

  test('allowedTenants admits those tenants, with their groups', async () => {
    await site.use({ tenant: 'organizations', allowedTenants: [OTHER_TENANT.toUpperCase()] });
    expect(await site.failure()).toMatchObject({
      page: 403,
      cause: 'entra_wrong_tenant',
      expected: [OTHER_TENANT],
      received: TENANT,
    });
    as({ tenant: OTHER_TENANT });
    expect((await site.claims()).groups).toEqual(GROUPS);
  });

  test.each([
    ['a tid that differs from iss', { iss: issuerOf(OTHER_TENANT) }],
    ['the template itself', { iss: issuerOf('{tenantid}'), tid: '{tenantid}' }],
    ['no tid', { tid: undefined }],
  ])('common refuses %s', async (_title, claims) => {
    await site.use({ tenant: 'common' });
    as({ claims });
    expect((await site.failure()).cause).toBe('oidc_wrong_issuer');
  });

  test("the personal accounts' key signs for them alone", async () => {
    await site.use({ tenant: 'common' });
    entra.keyTenant = PERSONAL_TENANT;
    expect(await site.failure()).toMatchObject({
      cause: 'oidc_wrong_key_issuer',
      received: issuerOf(PERSONAL_TENANT),
    });
    as({ personal: true });
    await site.signIn();
  });

  test.each([{ tenant: 'consumers' }, { tenant: 'common', allowedTenants: [PERSONAL_TENANT] }])(
    "a personal account signs in with %j, under Graph's id",
    async (config) => {
      await site.use(config);
      as({ personal: true, id: '0123456789abcdef', claims: { oid: '00000000-0000-0000-0123-456789abcdef' } });
      const claims = await site.claims({ scope: 'openid groups federated:id' });
      expect(claims.federated_claims.user_id).toBe('0123456789abcdef');
    },
  );

  test("a misspelt tenant fails with Entra's own words", async () => {
    await site.use({ tenant: 'exmaple.com' });
    expect(await site.failure()).toMatchObject({
      page: 502,
      cause: 'oidc_bad_discovery',
      detail: expect.stringContaining('AADSTS90002'),
    });
  });

  test.each([
    ['https://login.microsoftonline.com', undefined, 'https://graph.microsoft.com'],
    ['https://login.microsoftonline.us/', undefined, 'https://graph.microsoft.us'],
    ['https://login.microsoftonline.us', 'https://dod-graph.microsoft.us', 'https://dod-graph.microsoft.us'],
    ['https://login.chinacloudapi.cn', undefined, 'https://microsoftgraph.chinacloudapi.cn'],
    ['https://login.partner.microsoftonline.cn', undefined, 'https://microsoftgraph.chinacloudapi.cn'],
  ])('apiURL %s and graphURL %s lead to %s', (apiURL, graphURL, expected) => {
    expect(cloudOf({ apiURL, graphURL, tenant: TENANT }).graphURL).toBe(expected);
  });
});

describe('credentials', () => {
  test("a wrong secret is a 502, logged with Entra's code", async () => {
    await site.use({ clientSecret: 'expired' });
    expect(await site.failure()).toMatchObject({
      page: 502,
      cause: 'oidc_client_rejected',
      error_description: expect.stringContaining('AADSTS7000215'),
    });
  });

  test('clientAssertion is read again for each call', async () => {
    const clientAssertion = join(broker.folder, 'token');
    await site.use({ clientSecret: undefined, clientAssertion });
    expect((await site.failure()).cause).toBe('oidc_no_assertion');
    for (const token of ['first', 'second']) {
      writeFileSync(clientAssertion, `\uFEFF${token}\r\n`);
      entra.acceptsAssertion = (sent) => sent === token;
      await site.signIn();
    }
  });

  test('clientKey signs the assertion that Microsoft describes', async () => {
    const pair = await makeKeyPair('narthex', Date.now());
    const certificate = new X509Certificate(pair.certificate);
    await site.use({ clientSecret: undefined, clientKey: pair.key, clientCertificate: pair.certificate });
    entra.acceptsAssertion = () => true;
    await site.signIn();
    const [{ form, url }] = entra.requestsTo('/token');
    const { payload, protectedHeader } = await jwtVerify(
      form.get('client_assertion'),
      certificate.publicKey,
      {
        issuer: CLIENT_ID,
        subject: CLIENT_ID,
        audience: url.href,
        requiredClaims: ['jti', 'nbf', 'exp'],
      },
    );
    const thumbprint = createHash('sha256').update(certificate.raw).digest('base64url');
    expect(protectedHeader).toEqual({ alg: 'PS256', typ: 'JWT', 'x5t#S256': thumbprint });
    expect(payload.exp - payload.nbf).toBeLessThanOrEqual(600);
    expect(form.get('client_assertion_type')).toBe('urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
  });
});

describe('a refresh', () => {
  test('reads Graph again', async () => {
    const { tokens } = await site.signIn(OFFLINE);
    entra.users.set(ENTRA_MIRA.id, { ...ENTRA_MIRA, displayName: 'Mira B', groups: [ENTRA_MIRA.groups[0]] });
    expect((await site.refresh(tokens)).claims).toMatchObject({ name: 'Mira B', groups: ['Everyone'] });
  });

  test.each([
    ['a revoked user', '/token', entraError('invalid_grant', 50173), 'oidc_refresh_rejected'],
    [
      'a demand for a second factor',
      '/token',
      entraError('interaction_required', 50076),
      'oidc_refresh_rejected',
    ],
    ['a deleted user', '/me', graphError(404, 'Request_ResourceNotFound'), 'graph_no_user'],
  ])('for %s is invalid_grant', async (_title, path, reply, cause) => {
    const { tokens } = await site.signIn(OFFLINE);
    answer(path, reply);
    expect(await site.refresh(tokens)).toMatchObject({ body: { error: 'invalid_grant' }, logged: { cause } });
  });

  test.each([
    ['a busy Entra', '/token', entraError('temporarily_unavailable', 90033)],
    ['a request that Entra finds malformed', '/token', entraError('invalid_request', 900144)],
    ['a failing Graph', '/getByIds', graphError(500, 'InternalServerError')],
  ])('with %s is a 502 that leaves the token usable', async (_title, path, reply) => {
    const { tokens } = await site.signIn(OFFLINE);
    answer(path, reply, 1);
    expect((await site.refresh(tokens)).status).toBe(502);
    expect((await site.refresh(tokens)).claims.groups).toEqual(GROUPS);
  });

  test('that needs a scope which the login did not ask for sends the person to sign in again', async () => {
    const { tokens } = await site.signIn({ scope: 'openid offline_access' });
    await site.use({ groups: ['Everyone'] }, {}, site.id);
    expect(await site.refresh(tokens)).toMatchObject({
      status: 400,
      logged: { cause: 'entra_scope_missing' },
    });
    expect((await site.refresh((await site.signIn({ scope: 'openid offline_access' })).tokens)).status).toBe(
      200,
    );
  });
});

test.each([
  [undefined, 0],
  [true, 1],
])('with upstreamLogout %s, a logout visits Entra %i times', async (upstreamLogout, visits) => {
  await site.use({ upstreamLogout }, { sessions: {} });
  const browser = new Browser();
  const { tokens } = await site.signIn({}, browser);
  const page = await browser.visit(`${broker.issuer}/logout?id_token_hint=${tokens.id_token}`);
  expect(page.text).toContain('You are signed out');
  expect(entra.requestsTo('/logout')).toHaveLength(visits);
});

test('doctor reaches Entra, and prints the scopes to consent to', async () => {
  await site.use({ tenant: TENANT_DOMAIN });
  const { code, stdout } = await run('doctor', broker.file);
  expect(stdout).toContain(`the issuer is ${issuerOf(TENANT)}`);
  expect(stdout).toContain('user.read directory.read.all offline_access');
  expect(code).toBe(0);
});
