import { describe, expect, test } from 'vitest';
import { client } from '../../support/app.ts';
import { CLIENT_ID, ENTRA_MIRA, manyGroups, TENANT, TENANT_DOMAIN } from '../../support/entra.ts';
import { graphError } from '../../support/graph.ts';
import { startHttpServer } from '../../support/http-server.ts';
import { entraSite, later, OFFLINE } from '../support.ts';

const { entra, site, answer, asked } = await entraSite();

const NAMES = ['Everyone', 'Solution Architecture'];
const IDS = ENTRA_MIRA.groups.map(({ id }) => id);
const groups = async (params = {}) => (await site.claims(params)).groups;
const missing = (permission) => ({
  page: 502,
  cause: 'graph_permission',
  detail: expect.stringContaining(permission),
});

function joinGroups(count) {
  entra.user = { ...ENTRA_MIRA, groups: manyGroups(count) };
  const listed = entra.user.groups;
  return { ids: listed.map(({ id }) => id), names: listed.map(({ displayName }) => displayName) };
}

describe('groups from Graph', () => {
  test.each([
    [{ groupNameFormat: 'id' }, IDS],
    [{ onlySecurityGroups: true }, ['Solution Architecture']],
    [{ groups: ['Everyone', 'x'] }, NAMES],
    [{ groups: ['Everyone', 'x'], useGroupsAsWhitelist: true }, ['Everyone']],
    [{ batchGroupLookups: true }, NAMES],
    [{ groupScope: 'GroupMember.Read.All' }, NAMES],
    [{ groupScope: 'GroupMember.Read.All', onlySecurityGroups: true }, ['Solution Architecture']],
  ])('with %j are %j', async (config, expected) => {
    await site.use(config);
    expect(await groups()).toEqual(expected);
  });

  test('are read only when the app or a rule needs them', async () => {
    await site.signIn({ scope: 'openid' });
    expect(entra.requestsTo('/getMemberGroups')).toEqual([]);
    await site.use(
      {},
      { staticClients: [client({ roleAssignments: [{ groupName: NAMES[1], roleName: 'admin' }] })] },
    );
    expect((await site.claims({ scope: 'openid' })).roles).toEqual(['admin']);
  });

  test('must include one of groups, whatever the app asks for', async () => {
    await site.use({ groups: ['Admins'] });
    expect(await site.failure({ scope: 'openid' })).toMatchObject({
      page: 403,
      cause: 'not_in_allowed_groups',
      expected: ['Admins'],
      received: NAMES,
    });
  });

  test('2,500 all arrive, in batches of 1,000 ids and over several pages', async () => {
    const { names } = joinGroups(2500);
    entra.pageSize = 700;
    expect(await groups()).toEqual(names);
    expect(entra.requestsTo('/getByIds').map(({ body }) => JSON.parse(body).ids.length)).toEqual([
      1000, 1000, 500,
    ]);
  });

  test('more than getMemberGroups can list all arrive too', async () => {
    const { names } = joinGroups(11_001);
    expect(await groups()).toEqual(names);
  });

  test.each([
    ['429 with Retry-After', graphError(429, 'TooManyRequests', { 'retry-after': '0.05' })],
    ['429 without it', graphError(429, 'TooManyRequests')],
    ['503', graphError(503, 'ServiceUnavailable', { 'retry-after': '0' })],
  ])('survive one %s', async (_title, reply) => {
    answer('/getMemberGroups', reply, 1);
    expect(await groups()).toEqual(NAMES);
    expect(entra.requestsTo('/getMemberGroups')).toHaveLength(2);
  });

  test.each([
    ['0', 4],
    ['120', 1],
  ])('are given up on when Graph keeps answering Retry-After %s', async (seconds, calls) => {
    answer('/getByIds', graphError(429, 'TooManyRequests', { 'retry-after': seconds }));
    expect(await site.failure()).toMatchObject({
      page: 502,
      cause: 'graph_throttled',
      graph_request_id: 'graph-request-1',
    });
    expect(entra.requestsTo('/getByIds')).toHaveLength(calls);
  });

  test.each([
    ['a later page fails', '/more', graphError(500, 'InternalServerError'), 'graph_failed'],
    ['a later page has no list', '/more', { json: {} }, 'graph_bad_reply'],
    ['a later page is not JSON', '/more', { body: '<html>' }, 'graph_bad_reply'],
    ['an id is null', '/getMemberGroups', { json: { value: [IDS[0], null] } }, 'graph_bad_reply'],
    [
      'the pages never end',
      '/more',
      { json: { value: [], '@odata.nextLink': `${entra.graphURL}/v1.0/more` } },
      'graph_bad_reply',
    ],
  ])('are not taken in part when %s', async (_title, path, reply, cause) => {
    entra.pageSize = 1;
    answer(path, reply);
    expect(await site.failure()).toMatchObject({ page: 502, cause });
  });

  test('are not fetched from another host, which gets no token', async () => {
    const received = [];
    const { origin } = await startHttpServer((request) => void received.push(request));
    answer('/getMemberGroups', { json: { value: [], '@odata.nextLink': `${origin}/more` } });
    expect(await site.failure()).toMatchObject({
      cause: 'graph_foreign_link',
      expected: entra.graphURL,
      received: origin,
    });
    answer('/getMemberGroups', { status: 307, headers: { location: origin } });
    expect((await site.failure()).cause).toBe('graph_failed');
    expect(received).toEqual([]);
  });

  test('name the missing permission after a 403', async () => {
    entra.permissions = ['User.Read'];
    expect(await site.failure()).toMatchObject(missing('GroupMember.Read.All'));
  });

  test('name the missing permission when names are null', async () => {
    answer('/getByIds', {
      json: {
        value: [
          { id: IDS[0], displayName: 'Everyone' },
          { id: IDS[1], displayName: null },
        ],
      },
    });
    expect(await site.failure()).toMatchObject(missing('GroupMember.Read.All'));
  });
});

describe('claimMapping.groups', () => {
  async function useRoles() {
    await site.use({ scopes: ['openid', 'profile', 'email'], claimMapping: { groups: 'roles' } });
    entra.user = { ...ENTRA_MIRA, claims: { roles: ['Operator'] } };
  }

  test("adds the claim's values", async () => {
    await useRoles();
    expect(await groups()).toEqual([...NAMES, 'Operator']);
  });

  test('stands alone, with a warning, if Graph lacks permission', async () => {
    await useRoles();
    entra.permissions = ['User.Read'];
    expect(await groups()).toEqual(['Operator']);
    expect(site.broker.logs).toContainEqual(
      expect.objectContaining({ level: 'WARN', connector_id: site.id, claim: 'roles' }),
    );
  });

  test('passes no deny rule while it stands alone', async () => {
    const everyApp = { appLabels: { '*': '*' } };
    const accessRules = [
      { name: 'open', allow: everyApp },
      { name: 'barred', groups: ['Contractors'], deny: everyApp },
    ];
    await site.use({ claimMapping: { groups: 'roles' } }, { accessRules });
    expect(await groups()).toEqual(NAMES);
    entra.permissions = ['User.Read'];
    expect(await site.failure()).toMatchObject({
      cause: 'groups_unknown',
      detail: expect.stringContaining('groupSource'),
    });
  });

  test('does not stand alone while Graph is down', async () => {
    await useRoles();
    answer('/getMemberGroups', graphError(500, 'InternalServerError'));
    expect((await site.failure()).cause).toBe('graph_failed');
  });

  test('does not stand alone when Entra left it out', async () => {
    await site.use({ claimMapping: { groups: 'groups' } });
    Object.assign(entra, { groupsClaim: true, permissions: ['User.Read'] });
    joinGroups(201);
    expect(await site.failure()).toMatchObject(missing('GroupMember.Read.All'));
  });
});

describe('groupSource: token', () => {
  async function useToken(config = {}) {
    await site.use({ groupSource: 'token', ...config });
    entra.groupsClaim = true;
  }

  test('needs only User.Read', async () => {
    await useToken();
    expect(await groups()).toEqual(IDS);
  });

  test('gives names with GroupMember.Read.All, and names that permission without it', async () => {
    await useToken({ groupNameFormat: 'name' });
    expect(await site.failure()).toMatchObject(missing('GroupMember.Read.All'));
    await useToken({ groupNameFormat: 'name', groupScope: 'GroupMember.Read.All' });
    expect(await groups()).toEqual(NAMES);
  });

  test('resolves an overage at graphURL, or refuses', async () => {
    const { ids } = joinGroups(201);
    await useToken();
    expect(await site.failure()).toMatchObject(missing('GroupMember.Read.All'));
    await useToken({ groupScope: 'GroupMember.Read.All' });
    expect(await groups()).toEqual(ids);
    expect(entra.requestsTo('/getMemberObjects')).toEqual([]);
  });
});

describe('an oidc connector at Entra', () => {
  async function useOidc(config = {}, tenant = TENANT) {
    const { clientSecret } = entra.graphApp();
    const base = {
      issuer: `${entra.apiURL}/${tenant}/v2.0`,
      clientID: CLIENT_ID,
      clientSecret,
      redirectURI: site.broker.callback,
    };
    const id = crypto.randomUUID();
    const scopes = ['profile', 'offline_access'];
    const connector = {
      type: 'oidc',
      id,
      name: 'Entra',
      config: { ...base, scopes, insecureEnableGroups: true, ...config },
    };
    await site.use({}, { connectors: [connector] });
    entra.groupsClaim = true;
  }

  test.each([
    [TENANT, {}],
    [TENANT_DOMAIN, {}],
    ['organizations', { allowedTenants: [TENANT] }],
  ])("signs in at %s with the token's groups, and invents no email_verified", async (tenant, config) => {
    await useOidc(config, tenant);
    entra.user = { ...ENTRA_MIRA, claims: { email: 'mira@example.com' } };
    const claims = await site.claims({ ...OFFLINE, prompt: 'login' });
    expect([claims.groups, claims.email, claims.email_verified]).toEqual([
      IDS,
      'mira@example.com',
      undefined,
    ]);
    expect(asked().prompt).toBe('login');
  });

  test('refuses an overage without the graph key, unless nothing needs groups', async () => {
    await useOidc();
    joinGroups(201);
    expect(await site.failure()).toMatchObject({
      page: 403,
      cause: 'groups_overage',
      detail: expect.stringContaining('graph'),
    });
    await site.signIn({ scope: 'openid' });
  });

  test('resolves an overage with app credentials, and keeps their token while it lasts', async () => {
    await useOidc({ graph: entra.graphApp() });
    const { ids } = joinGroups(2500);
    const appTokens = () =>
      entra.requests.filter(({ form }) => form.get('grant_type') === 'client_credentials').length;
    const { claims, tokens } = await site.signIn(OFFLINE);
    const refreshed = await site.refresh(tokens);
    expect([claims.groups, refreshed.claims.groups, appTokens()]).toEqual([ids, ids, 1]);
    later(3_600_000);
    await site.refresh(refreshed.body);
    expect(appTokens()).toBe(2);
    expect(entra.requestsTo('/getMemberObjects')).toEqual([]);
  });

  test('names the permissions that the app lacks, and works as soon as they are granted', async () => {
    await useOidc({ graph: entra.graphApp({ groupNameFormat: 'name' }) });
    const { names } = joinGroups(201);
    entra.appPermissions = [];
    expect(await site.failure()).toMatchObject(missing('User.Read.All and GroupMember.Read.All'));
    entra.appPermissions = ['User.Read.All', 'GroupMember.Read.All'];
    expect(await groups()).toEqual(names);
  });

  test('puts no oid into a Graph path unless it is a GUID', async () => {
    await useOidc({ graph: entra.graphApp() });
    entra.user = { ...ENTRA_MIRA, groups: manyGroups(201), claims: { oid: '../me' } };
    expect(await site.failure()).toMatchObject({ cause: 'groups_overage', received: '../me' });
  });
});
