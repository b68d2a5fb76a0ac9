import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { Directory } from '../../src/directory/directory.ts';
import { appOf, discoveryOf, EVERYTHING, startWithIdp } from '../oidc/support.ts';
import { open } from '../store/support.ts';
import { client, REDIRECT_URI } from '../support/app.ts';
import { account } from '../support/local-accounts.ts';
import { samlApp, TestSamlApp } from '../support/saml-app.ts';
import { dexOn } from '../takeover/dex.ts';
import { sqliteDex } from '../takeover/sql-dex.ts';
import { NOT_RULES, RULES } from './rules.ts';
import { WAYS } from './ways.ts';

// Every way to a token or an assertion, against every kind of rule. A way begins while everyone is admitted.
// Then the rule comes into force, and the way's last step is taken. The rule is that of the app `prod`,
// which either asks for itself, or is named as an audience by a helper that has no rules.

const SCHEMA = JSON.parse(
  readFileSync(new URL('../../config.schema.json', import.meta.url), 'utf8'),
).properties;
const GROUPS = ['staff', 'lunch'];
const SCOPE = 'openid email groups';
const ASKERS = {
  'for itself': { id: 'prod', scope: SCOPE },
  'as a peer': { id: 'helper', scope: `${SCOPE} audience:server:client_id:prod` },
};

const personOf = (index) => ({
  sub: `id-p${index}`,
  name: 'Pat',
  email: `p${index}@example.com`,
  email_verified: true,
  groups: GROUPS,
  role: 'guest',
});

const CELLS = WAYS.flatMap((way) =>
  Object.keys(ASKERS)
    .filter((asker) => !way.saml || asker === 'for itself')
    .map((asker) => ({ ...way, asker })),
);

let broker;
let directory;
let dex;

function configOf({ app, client: clientKeys, connector, config }) {
  const tool = {
    labels: { env: 'tools' },
    redirectURIs: [REDIRECT_URI, '/device/callback'],
    clientCredentialsClaims: { groups: GROUPS },
  };
  const prod = { labels: { env: 'prod' }, ...app };
  return {
    connectors: [
      broker.idp.connector(broker.callback, connector),
      broker.idp.connector(broker.callback, {
        id: 'spare',
        name: 'Spare',
        grantTypes: ['client_credentials'],
      }),
    ],
    staticClients: [
      client({ ...tool, id: 'prod', trustedPeers: ['helper'], ...prod, ...clientKeys }),
      client({ ...tool, id: 'helper' }),
      client({ ...tool, id: 'portal' }),
    ],
    samlApps: [samlApp('wiki', prod)],
    ...config,
  };
}

beforeAll(async () => {
  dex = dexOn(await sqliteDex());
  await dex.rotateKeys({ alg: 'ES256' });
  const { storage } = dex;
  broker = await startWithIdp({
    storage,
    oauth2: EVERYTHING,
    sessions: { ssoSharedWithDefault: 'all' },
    expiry: { refreshTokens: { reuseInterval: '1h' } },
    mfa: { authenticators: [{ id: 'phone', type: 'TOTP' }] },
    enablePasswordDB: true,
    staticPasswords: RULES.map((_, index) => account(`p${index}`, { groups: GROUPS })),
  });
  directory = new Directory(await open(storage), Date.now);
});

describe('the table leaves out', () => {
  test('no way that the broker advertises', async () => {
    await broker.change(configOf({}));
    const discovery = await discoveryOf(broker);
    const metadata = await (await fetch(`${broker.issuer}/saml/metadata`)).text();
    const issuesNothing = ['userinfo_endpoint', 'revocation_endpoint', 'end_session_endpoint'];
    const advertised = [
      ...SCHEMA.oauth2.properties.grantTypes.items.anyOf[0].enum,
      ...discovery.grant_types_supported,
      ...discovery.response_types_supported,
      ...Object.keys(discovery).filter((name) => name.endsWith('_endpoint') && !issuesNothing.includes(name)),
      ...[...metadata.matchAll(/SingleSignOnService Binding="[^"]*:([\w-]+)"/g)].map(
        ([, binding]) => binding,
      ),
      'idpInitiated',
    ];
    expect(new Set(WAYS.flatMap(({ covers = [] }) => covers))).toEqual(new Set(advertised));
  });

  test('no key of an app, an access rule or a connector', () => {
    const { staticClients, samlApps, accessRules, connectors } = SCHEMA;
    const entries = [staticClients.items, samlApps.items, accessRules.items, ...connectors.items.anyOf];
    const placed = [...RULES.flatMap(({ keys = [] }) => keys), ...NOT_RULES];
    expect(new Set(entries.flatMap(({ properties }) => Object.keys(properties)))).toEqual(new Set(placed));
  });
});

describe.each(RULES.map((rule, index) => ({ ...rule, person: personOf(index) })))('$rule', (rule) => {
  const lastSteps = new Map();

  beforeAll(async () => {
    const { person } = rule;
    await broker.change(configOf({}));
    broker.idp.user = person;
    const site = { broker, directory, dex, person, wiki: new TestSamlApp(broker.issuer, 'wiki') };
    for (const cell of CELLS) {
      const { id, scope } = ASKERS[cell.asker];
      lastSteps.set(cell, await cell.begin({ ...site, app: appOf(broker, id), scope }));
    }
    await broker.change(configOf(rule));
    await rule.act?.(site);
  });

  test.each(CELLS)('$way, $asker', async (cell) => {
    const { who = 'corp', asker } = cell;
    const binds = (rule.only?.includes(who) ?? true) && (!rule.onlyAsPeer || asker === 'as a peer');
    const { issued, said, cause } = await lastSteps.get(cell)();
    if (binds && rule.refuses)
      return expect([...rule.refuses, 'inactive']).toContain(issued ? 'issued' : cause);

    const usual = { groups: GROUPS, vouchesForEmail: who !== 'machine' };
    const expected = { ...usual, ...(binds && rule.said) };
    return expect({ issued, cause, said: said ?? expected }).toEqual({ issued: true, said: expected });
  });
});
