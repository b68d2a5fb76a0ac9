import { afterEach, expect, test } from 'vitest';
import { TestApp } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import { ENTRA_MIRA, manyGroups, startEntra, TENANT } from '../../support/entra.ts';
import { graphError } from '../../support/graph.ts';
import { startSamlIdp } from '../../support/saml-idp.ts';
import { appEntry, startRig } from './support.ts';

const MS = 'http://schemas.microsoft.com/';
const [LINK, OBJECT_ID] = [`${MS}claims/groups.link`, `${MS}identity/claims/objectidentifier`];
const ROLE = `${MS}ws/2008/06/identity/claims/role`;

const [entra, idp] = await Promise.all([startEntra(), startSamlIdp()]);
const rig = await startRig(
  () => ({
    ids: { graph: entra.graphApp() },
    names: { graph: entra.graphApp({ groupNameFormat: 'name' }) },
    denied: { graph: entra.graphApp() },
    alone: {},
    roles: { groupsAttr: ROLE },
  }),
  { idp },
);

const groups = manyGroups(2500);
const link = `${idp.origin}/legacy-graph/${TENANT}/users/${ENTRA_MIRA.id}/getMemberObjects`;

function overage(attributes = { [OBJECT_ID]: ENTRA_MIRA.id }) {
  entra.users.set(ENTRA_MIRA.id, { id: ENTRA_MIRA.id, groups });
  return { user: { nameId: 'mira-1', attributes: { [LINK]: link, ...attributes } } };
}

afterEach(() => entra.reset());

test('all 2,500 groups come from the configured Graph host, and the link is never called', async () => {
  expect((await rig.signIn(overage())).claims.groups).toEqual(groups.map(({ id }) => id));
  const { claims } = await rig.signIn(overage(), { via: 'names' });
  expect(claims.groups).toEqual(groups.map(({ displayName }) => displayName));
  expect(idp.requests.filter(({ url }) => url.href === link)).toEqual([]);
});

test('without the object id attribute, the id in the link serves', async () => {
  expect((await rig.signIn(overage({}))).claims.groups).toHaveLength(2500);
});

test('a list beside the link is not taken for the whole', async () => {
  expect((await rig.signIn(overage({ groups: 'some' }))).claims.groups).toHaveLength(2500);
});

test('Graph is not asked when the assertion lists the groups', async () => {
  expect((await rig.signIn()).claims.groups).toHaveLength(2);
  expect(entra.requestsTo('/getMemberGroups')).toEqual([]);
});

test('one 429 is retried', async () => {
  const variant = overage();
  const replies = [graphError(429, 'TooManyRequests', { 'retry-after': '0' })];
  entra.intercept = ({ url }) => (url.origin === entra.graphURL ? replies.pop() : undefined);
  expect([(await rig.signIn(variant)).claims.groups.length, replies]).toEqual([2500, []]);
});

test('a missing permission fails the login, and the log names it', async () => {
  entra.appPermissions = [];
  const { claims, failure } = await rig.signIn(overage(), { via: 'denied' });
  expect([claims, JSON.stringify(failure)]).toEqual([
    undefined,
    expect.stringContaining('GroupMember.Read.All'),
  ]);
});

test.each([{ [OBJECT_ID]: '../me' }, { [LINK]: 'nothing' }])(
  'Graph is not asked about %o',
  async (attributes) => {
    expect((await rig.signIn(overage(attributes))).failure.cause).toBe('groups_overage');
  },
);

test('without graph, a login that needs groups is refused', async () => {
  const { page, failure } = await rig.signIn(overage(), { via: 'alone' });
  expect([page.status, failure.cause]).toEqual([403, 'groups_overage']);
});

test('without graph, a login that needs none passes, and cannot be refreshed', async () => {
  const { claims, tokens } = await rig.signIn(overage(), { via: 'alone', scope: 'openid offline_access' });
  expect([claims.uid, tokens.refresh_token]).toEqual(['mira-1', undefined]);
});

test('neither a rule nor a reused session takes unknown groups for none', async () => {
  const top = {
    sessions: { ssoSharedWithDefault: 'all' },
    staticClients: [appEntry(), appEntry({ id: 'prod', labels: { env: 'prod' } })],
    accessRules: [
      { name: 'all', groups: ['*'], allow: { appLabels: { '*': '*' } } },
      { name: 'contractors', groups: ['team-1'], deny: { appLabels: { env: 'prod' } } },
    ],
  };
  const ruled = await startRig(undefined, { idp, top });
  const browser = new Browser();
  await ruled.signIn(overage(), { browser, scope: 'openid' });
  const { page } = await new TestApp(ruled.broker.issuer, 'prod').signIn({ scope: 'openid' }, browser);
  expect(ruled.broker.failureOf(page).cause).toBe('groups_overage');
});

test('app roles are whole even when groups are left out', async () => {
  expect((await rig.signIn(overage({ [ROLE]: 'admin' }), { via: 'roles' })).claims.groups).toEqual(['admin']);
});

test('the attribute that Entra left out does not read as empty, though Graph gave the groups', async () => {
  const listed = `upstream[?"${MS}ws/2008/06/identity/claims/groups"].orValue([])`;
  const top = { staticClients: [appEntry({ claims: { listed } })] };
  const ruled = await startRig(() => ({ okta: { graph: entra.graphApp() } }), { idp, top });
  expect((await ruled.signIn()).claims.listed).toEqual([]);
  expect((await ruled.signIn(overage())).failure.cause).toBe('claims_unknown');
});
