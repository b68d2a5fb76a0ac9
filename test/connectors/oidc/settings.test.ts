import { expect, test } from 'vitest';
import { check, ISSUER, oidcConnector } from '../../support/config-check.ts';
import { makeAuthority } from '../../support/authority.ts';
import { TENANT } from '../../support/entra.ts';

const authority = await makeAuthority();
const [pair, otherPair] = [await authority.issue('a'), await authority.issue('b')];

const app = { clientID: 'id', clientSecret: 'secret', tenant: TENANT };
const microsoft = (config) => ({
  type: 'microsoft',
  id: 'entra',
  name: 'Entra',
  config: { ...app, redirectURI: `${ISSUER}/callback`, ...config },
});
const SHARED_ISSUER = 'https://login.example.com/organizations/v2.0';

test.each([
  ['error', 'set insecureEnableGroups', oidcConnector({ insecureEnableGroups: false, allowedGroups: ['a'] })],
  ['error', 'RE2', oidcConnector({ claimModifications: { filterGroupClaims: { groupsFilter: '(?!x)' } } })],
  ['error', 'list yours in allowedTenants', oidcConnector({ issuer: SHARED_ISSUER })],
  ['error', 'not a private key', oidcConnector({ clientKey: 'client.key' })],
  ['error', 'does not belong', oidcConnector({ clientKey: pair.key, clientCertificate: otherPair.cert })],
  ['error', 'keep only one', oidcConnector({ clientKey: pair.key, clientAssertion: 'token' })],
  ['error', 'one directory', oidcConnector({ graph: { ...app, tenant: 'common' } })],
  ['error', 'list allowedTenants', microsoft({ tenant: 'Common', groups: ['a'] })],
  ['error', 'list allowedTenants', microsoft({ tenant: 'organizations', groupSource: 'token' })],
  ['error', 'not a tenant;', microsoft({ tenant: 'https://login.example.com/x' })],
  ['error', 'use the GUID', microsoft({ tenant: 'common', allowedTenants: ['example.com'] })],
  ['error', 'needs a credential', microsoft({ clientSecret: undefined })],
  ['error', 'add clientCertificate', microsoft({ clientKey: pair.key })],
  ['error', 'RSA keys only', microsoft({ clientKey: pair.key, clientCertificate: pair.cert })],
  ['warning', 'pose as the provider', oidcConnector({ insecureSkipVerify: true })],
  ['warning', 'travel in clear', oidcConnector({ issuer: 'http://idp.example.com' })],
  ['warning', 'list the audiences', oidcConnector({ exchangeAudiences: ['*'] })],
  [
    'warning',
    'has no effect',
    oidcConnector({ insecureEnableGroups: false, claimMapping: { groups: 'roles' } }),
  ],
  ['warning', 'maps only groups', microsoft({ claimMapping: { email: 'mail' } })],
  ['warning', 'groups are not read', microsoft({ tenant: 'common', claimMapping: { groups: 'roles' } })],
])('check gives the %s "%s"', (severity, words, connector) => {
  expect(check({ connectors: [connector] }).findings).toMatchObject([
    { severity, message: expect.stringContaining(words) },
  ]);
});

test.each([
  oidcConnector({ issuer: SHARED_ISSUER, allowedTenants: [TENANT], graph: app }),
  oidcConnector({ clientKey: pair.key, clientCertificate: pair.cert }),
  microsoft({ tenant: 'common', allowedTenants: [TENANT], groups: ['a'] }),
])('check passes the mended forms (%#)', (connector) => {
  expect(check({ connectors: [connector] }).messages).toEqual([]);
});
