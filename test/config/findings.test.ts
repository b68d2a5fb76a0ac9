import { afterEach, describe, expect, test, vi } from 'vitest';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { loadConfig } from '../../src/service/config/load.ts';
import { app, check, CLIENT, configFile, ISSUER, oidcConnector, saved } from '../support/config-check.ts';

const CONNECTOR = `connectors:
  - type: oidc
    id: corp
    name: Corp
    config:
      issuer: http://127.0.0.1:1
      clientID: narthex
`;
const CALLBACK = `      redirectURI: ${ISSUER}/callback\n`;
const RULE = `${CLIENT}    secret: s\n    roleAssignments:\n      - roleName: a\n        `;

afterEach(() => vi.useRealTimers());

test('a sound config has no finding', () => {
  expect(check(`${CONNECTOR}${CALLBACK}${CLIENT}    secret: s`).lines).toEqual([]);
});

test.each([
  ['a misspelt key', `${CLIENT}    secert: s`, '4: unknown key "secert"; did you mean "secret"?'],
  [
    'a key in snake case',
    `${CLIENT}    secret: s\n    redirect_uris: []`,
    '5: unknown key "redirect_uris"; did you mean "redirectURIs"?',
  ],
  [
    'a misplaced key',
    'skipApprovalScreen: true',
    '1: unknown key "skipApprovalScreen" at the top level; move it under oauth2',
  ],
  [
    "a connector's key in a client",
    `${CLIENT}    public: true\n    clientSecret: s`,
    '5: unknown key "clientSecret" in staticClients[]; a client calls it secret',
  ],
  [
    'a line end in an address',
    `issuer: |\n  ${ISSUER}`,
    '1: this address holds a space or a line end; remove it, or write %20',
  ],
  ['a tab', `${CLIENT}\tsecret: s`, '4: a tab indents this line, which YAML forbids; use spaces'],
  ['a duplicate key', `${CLIENT}    secret: s\n    Name: Other`, '5: name is given twice; keep one'],
  [
    'a duplicate label',
    `${CLIENT}    secret: s\n    labels:\n      a: x\n      a: y`,
    '7: "a" is given twice; keep one',
  ],
  [
    'a duplicate id',
    `${CLIENT}    secret: s\n  - name: Two\n    id: app\n    secret: s`,
    '6: an earlier app has the id "app"; choose another',
  ],
  [
    'a placeholder',
    'issuer: https://<FQDN>/dex',
    '1: the placeholder <FQDN> is still here; replace it with your value',
  ],
  [
    'a placeholder for a secret',
    `${CLIENT}    secret: <RANDOM_SECRET>`,
    '4: the placeholder <RANDOM_SECRET> is still here; replace it with your value',
  ],
  [
    'an unset variable',
    `${CLIENT}    secret: $APP_SECRET`,
    '4: the variable APP_SECRET is not set; set it, or write $$APP_SECRET to keep the text as it is',
  ],
  [
    'an unset secretEnv',
    `${CLIENT}    secretEnv: APP_SECRET`,
    '4: the variable APP_SECRET is not set; set it, or use secret',
  ],
  [
    'two forms of a secret',
    `${CLIENT}    secret: s\n    secretEnv: A`,
    '5: secret and secretEnv are both set; keep one',
  ],
  [
    'a foreign redirectURI',
    `${CONNECTOR}      redirectURI: http://127.0.0.1:5556/callback`,
    `8: this is not the issuer's callback; write ${ISSUER}/callback, here and at the IdP`,
  ],
  [
    'a missing file',
    `${CLIENT}    secretFile: /nowhere/secret`,
    '4: the file /nowhere/secret does not exist; correct the path',
  ],
  [
    'a folder for a file',
    `${CONNECTOR}${CALLBACK}      rootCAs: [/]`,
    '9: the file / is a folder; name the file in it',
  ],
  [
    'a folded list',
    `${CONNECTOR}${CALLBACK}      scopes:\n      - openid\n        - profile\n        - email`,
    '10: the indentation folds this list into the one value "openid - profile - email"; start every - in the same column',
  ],
  [
    'a missing key',
    'staticClients:\n  - id: app\n    public: true',
    '2: an entry of staticClients has no name; add it',
  ],
  [
    'text for a list',
    `${CLIENT}    secret: s\n    redirectURIs: https://a.example.com`,
    '5: redirectURIs must be a list; start each entry with "- " on a line of its own, or write [a, b]',
  ],
  [
    'a duration in days',
    'expiry:\n  idTokens: 1d',
    '2: "1d" is not a duration; write it like 30s, 10m or 1h30m (a day is 24h)',
  ],
  [
    'a misspelt choice',
    'logger:\n  level: inof',
    '2: "inof" is not supported as logger.level; did you mean "info"?',
  ],
  [
    'a second document',
    'logger: {}\n---\nfrontend: {}',
    '3: a second YAML document starts here; remove the --- line above',
  ],
  [
    'a secret read as a tag',
    `${CLIENT}    secret: !abc`,
    '4: YAML reads a value that starts with ! as a tag; put the value in single quotes',
  ],
  [
    'a secret read as an anchor',
    `${CONNECTOR}${CALLBACK}      clientSecret: &abc`,
    '9: YAML reads a value that starts with & as an anchor; put the value in single quotes',
  ],
  [
    'a backslash read as an escape',
    `${RULE}groupName: "CORP\\testers"`,
    "7: this group holds a control character or a line end; a backslash in double quotes makes one, so write 'CORP\\name' in single quotes",
  ],
  [
    'an expression that starts with a quote',
    `${RULE}when: "admins" in user.groups`,
    '7: the value goes on after its closing quote; put all of it in single quotes',
  ],
  ['a bare star', `${RULE}groupName: *`, "7: a bare * starts an alias; write '*'"],
  [
    'a comma from JSON',
    `${CLIENT}    "roleAssignments": [\n    ],`,
    '5: only JSON has a comma after a key and its value; remove it',
  ],
  [
    'an operator of another language',
    `${RULE}when: user.name = "a"`,
    '7: this is not a CEL expression (Unexpected character: =); its operators are ==, !=, &&, || and !',
  ],
  [
    'a method of another language',
    `${RULE}when: user.groups.contains("a")`,
    expect.stringMatching(/^7: .*; test a list with in/),
  ],
  [
    "an access rule's key in a role rule",
    `${RULE}groupName: a\n        groups: [b]`,
    expect.stringMatching(/^8: .*; write one rule for each group, with groupName/),
  ],
  ["Helm's values", 'config: { issuer: a }', expect.stringMatching(/^1: .*only what stands under config/)],
  [
    'an address for a file',
    'samlApps:\n  - { id: a, name: A, metadataFile: "https://a.example.com" }',
    '2: this is a web address, not a file; use metadataURL',
  ],
])('%s is reported once, with its line and the fix', (_, yaml, expected) => {
  expect(check(yaml).errors).toEqual([expected]);
});

test.each([
  ['https://*.example.com/cb', '* is no wildcard here'],
  ['https://a.example.com/cb, https://b.example.com/cb', 'this holds a space or a line end'],
])('the redirect URI %s draws a warning', (uri, what) => {
  expect(check(`${CLIENT}    secret: s\n    redirectURIs:\n      - ${uri}`).lines).toEqual([
    `6: warning: ${what}, and addresses are matched exactly; list each one as the app sends it`,
  ]);
});

test.each([
  [`${RULE}groupName: 'Admins '`, '7: warning: this group starts or ends with a space'],
  [
    `${CLIENT}    secret: s\naccessRules:\n  - { name: a, groups: [b], deny: { appLabels: { '*': '*' } } }`,
    '5: warning: no rule has an allow, so every app refuses everyone',
  ],
  [
    `${CLIENT}    secret: s\n  - { id: b, name: B, secret: s, labels: { env: dev } }\naccessRules:\n  - { name: a, allow: { appLabels: { env: dev } } }`,
    '2: warning: no access rule allows this app',
  ],
  [
    CONNECTOR.replace(':1\n', ':1/.well-known/openid-configuration\n') + CALLBACK,
    '6: warning: this is the discovery document',
  ],
])('what would shut people out draws a warning (case %#)', (yaml, expected) => {
  expect(check(yaml).lines).toEqual([expect.stringContaining(expected)]);
});

test('a certificate draws a warning in its last 30 days', async () => {
  const { certificate } = await makeKeyPair('Corp CA', Date.UTC(2020, 5, 1));
  const yaml = `${CONNECTOR}${CALLBACK}      rootCAs:\n        - ${saved(certificate, 'pem')}`;
  vi.setSystemTime(Date.UTC(2030, 0, 1));
  expect(check(yaml).lines).toEqual([]);
  vi.setSystemTime(Date.UTC(2030, 4, 20));
  expect(check(yaml).lines).toEqual([
    expect.stringMatching(
      /^10: warning: the certificate "CN=Corp CA" expires on 2030-0[56]-\d\d; replace it$/,
    ),
  ]);
});

test('mistakes of every kind are reported together, in the order of the file', () => {
  const { findings } = check(`storage: { type: mysql }
oauth2: { skipApprovalScreen: ture }
staticClients:
  - id: app
    trustedPeers: [other]
    roleAssignments:
      - { groupName: a, roleName: two words }
      - { groupName: a, roleName: a, connector: crop }
grpc: { addr: '0.0.0.0:5557' }`);
  expect(findings.map(({ line, key }) => `${line} ${key}`)).toEqual([
    '1 storage.type',
    '2 oauth2.skipApprovalScreen',
    '4 staticClients[0].name',
    '4 staticClients[0]',
    '5 staticClients[0].trustedPeers[0]',
    '7 staticClients[0].roleAssignments[0].roleName',
    '8 staticClients[0].roleAssignments[1].connector',
    '9 grpc.addr',
  ]);
});

describe('an unknown key, for serve', () => {
  test('is a warning if it resembles nothing, unless Dex was told to refuse it', () => {
    const file = configFile('colour: blue');
    expect(loadConfig(file, {}).warnings).toMatchObject([{ line: 1, column: 1, severity: 'warning' }]);
    expect(() => loadConfig(file, { DEX_CONFIG_DISALLOW_UNKNOWN_FIELDS: '1' })).toThrow(
      `${file}:1:1: unknown key "colour" at the top level; remove it`,
    );
  });

  test.each([
    ['a near miss', { accesRules: [] }],
    ['in an access rule', { accessRules: [{ name: 'a', team: 'x', allow: { appLabels: { '*': '*' } } }] }],
    [
      'in a role assignment',
      { staticClients: [app({ roleAssignments: [{ groupName: 'any', roleName: 'a', only: 'x' }] })] },
    ],
    ['under mfa', { mfa: { always: true } }],
    [
      'a guard beside config instead of in it',
      { connectors: [oidcConnector({}, { allowedGroups: ['ops'] })] },
    ],
    ['a guard at the top level', { roleAssignments: [] }],
  ])('is refused as %s', (_, keys) => {
    expect(() => loadConfig(configFile(keys), {})).toThrow(/^[^\n]*:\d+: unknown key/);
  });
});
