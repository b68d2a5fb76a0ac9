import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { account } from '../support/local-accounts.ts';
import { app, check, configFile, ISSUER, oidcConnector } from '../support/config-check.ts';

const env = { EMPTY: '', DOMAIN: 'example.com', temps: 'Temps' };
const serve = (given) => () => loadConfig(configFile(given), env);

const ALL = { appLabels: { '*': '*' } };
const client = (keys) => ({ staticClients: [app(keys)] });
const connector = (config, entry) => ({ connectors: [oidcConnector(config, entry)] });
const deny = (keys) => ({
  accessRules: [
    { name: 'a', deny: ALL, ...keys },
    { name: 'all', allow: ALL },
  ],
});
const microsoft = (config, entry) => ({
  connectors: [
    {
      type: 'microsoft',
      id: 'entra',
      name: 'Entra',
      ...entry,
      config: { clientID: 'a', clientSecret: 'b', redirectURI: `${ISSUER}/callback`, ...config },
    },
  ],
});

describe('a key that keeps people out', () => {
  test.each([
    ['accessRules', { accessRules: null }],
    ['roleAssignments', client({ roleAssignments: null })],
    ['roleAttributes', client({ roleAttributes: '' })],
    ['groupsFilter', client({ groupsFilter: null })],
    ['labels', client({ labels: null })],
    ['env', client({ labels: { env: null } })],
    ['jitProvisioning', connector({}, { jitProvisioning: null })],
    ['emailDomains', connector({}, { emailDomains: null })],
    ['totpSecret', { enablePasswordDB: true, staticPasswords: [account('a', { totpSecret: '' })] }],
    ['totpSecretFile', { enablePasswordDB: true, staticPasswords: [account('a', { totpSecretFile: '' })] }],
    ['encryptionKey', { storage: { type: 'memory', encryptionKey: '' } }],
  ])('may not be blank: %s', (key, given) => {
    expect(serve(given)).toThrow(`${key} is empty; give it a value, or remove it`);
  });

  test("may be an empty list, or blank where Dex's files have it so", () => {
    const given = { ...client({ roleAssignments: [] }), ...microsoft({ tenant: '', groups: null }) };
    expect(check({ ...given, accessRules: [], grpc: { tlsClientCA: '' } }).errors).toEqual([]);
  });

  test.each([
    ['mfa', { oauth2: { mfa: { defaultMFAChain: ['phone'] } } }],
    ['totpSecret', { totpSecret: 'A'.repeat(32) }],
    ['emailDomains', connector({ emailDomains: ['example.com'] })],
    ['groups', microsoft({ tenant: 'example.com' }, { groups: ['Staff'] })],
    ['tenant', microsoft({}, { tenant: 'example.com' })],
    ['policy', { policy: deny() }],
    ['rules', { rules: deny().accessRules }],
    ['roles', client({ roles: [{ groupName: 'ops', roleName: 'admin' }] })],
  ])('is not passed over in the wrong place: %s', (key, given) => {
    expect(serve(given)).toThrow(`unknown key "${key}"`);
  });

  test('may wait under x- for an alias, and other unknown keys only draw a warning', () => {
    const { warnings } = serve({ 'x-rules': deny(), common: { allowedGroups: ['Staff'] } })();
    expect(warnings).toMatchObject([{ message: expect.stringContaining('unknown key "common"') }]);
  });
});

test.each(['contractor-*', 'Any'])('a deny for the group %s draws a warning', (group) => {
  expect(check(deny({ groups: [group] })).lines).toEqual([
    expect.stringContaining(`warning: this matches only a group named "${group}"`),
  ]);
});

describe('a variable', () => {
  const role = (domain) =>
    client({ roleAssignments: [{ when: `user.email.endsWith("${domain}")`, roleName: 'admin' }] });

  test.each([
    ['in an expression', role('${EMPTY}')],
    ['in a group', deny({ groups: ['${EMPTY}-temps'] })],
    ['in a label', client({ labels: { env: '${EMPTY}-eu' } })],
    ["as Entra's tenant", microsoft({ tenant: '$EMPTY' })],
    ['in a secret', client({ secret: 'app-${EMPTY}' })],
  ])('may not be empty %s', (_, given) => {
    expect(serve(given)).toThrow('the variable EMPTY is empty');
  });

  test.each([
    deny({ groups: ['$unset'] }),
    client({ labels: { env: '$unset' } }),
    { storage: { type: 'memory', encryptionKey: '$unset' } },
    connector({}, { scim: { token: '$unset_token_of_the_idp' } }),
  ])('in lower case must be set in %j', (given) => {
    expect(serve(given)).toThrow(/the variable unset\w* is not set/);
  });

  test('that is set is expanded there, and $$ keeps the text', () => {
    const { config } = serve({ ...role('@${DOMAIN}'), ...deny({ groups: ['$temps', '$$temps'] }) })();
    expect(config.staticClients[0].roleAssignments[0].when.source).toContain('@example.com');
    expect(config.accessRules[0].groups).toEqual(['Temps', '$temps']);
  });

  test.each([
    ['$hunter2', {}],
    ['$HUNTER2', { DEX_EXPAND_ENV: 'false' }],
  ])("whose name becomes a client's secret draws a warning: %s", (secret, variables) => {
    const { lines } = check(client({ secret }), variables);
    expect(lines).toEqual([expect.stringMatching(/warning: this looks like a variable/)]);
    expect(lines[0]).not.toMatch(/hunter2/i);
  });
});
