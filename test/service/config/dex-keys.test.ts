import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { makeKeyPair } from '../../../connectors/kit/saml/certificate.ts';
import { check, checkFile, oidcConnector, saved } from '../../support/config-check.ts';

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
const everyKey = read('dex-keys.yaml');
const [, unsupported] = read('../../../docs/migrating-from-dex.md').split('## Not supported');
const guideRows = unsupported.split('\n## ')[0].split('\n');

const { key, certificate } = await makeKeyPair('Corp', Date.now());
const env = {
  CERT_FILE: saved(certificate),
  KEY_FILE: saved(key),
  CERT_DATA: btoa(certificate),
  ACCOUNT_FILE: saved(
    JSON.stringify({ type: 'service_account', client_email: 'a@example.com', private_key: key }),
  ),
  CLIENT_ID: 'other',
  CLIENT_SECRET: 'other-secret',
  HASH: btoa(parse(everyKey, { merge: true }).staticPasswords[0].hash),
};

/** Each single value with the path to it. */
const leaves = (value, path = []) =>
  typeof value === 'object'
    ? Object.entries(value).flatMap(([step, inner]) => leaves(inner, [...path, step]))
    : [[path, value]];

const at = (data, path) => path.reduce((holder, step) => holder?.[step], data);

test('every key that Narthex acts on reaches the effective config', () => {
  const { findings, printed, config } = checkFile(saved(everyKey), env);
  expect(findings.map(({ severity, key }) => `${severity} ${key}`)).toEqual([
    'warning connectors[0].config.insecureSkipVerify',
    'warning connectors[3].config.insecureSkipSignatureValidation',
    'warning connectors[9].config.trustedProxies',
    'warning connectors[10].config',
    'warning connectors[11].config',
  ]);
  for (const [path, value] of leaves(parse(everyKey, { merge: true })).filter(
    ([path]) => !path.at(-1).endsWith('Env'),
  )) {
    const expected = /secret$|^(?:hash|bindPW|password)$/i.test(path.at(-1))
      ? '<HIDDEN>'
      : (env[String(value).slice(1)] ?? value);
    expect(at(printed, path), path.join('.')).toBe(expected);
  }
  expect(config.staticClients[2]).toMatchObject({ id: 'other', secret: 'other-secret' });
  expect(config.staticPasswords[1].hash).toBe(env.HASH);
});

const types = (path, names, keysOf) => names.split(' ').map((type) => [path, type, keysOf(type)]);

test.each([
  ...types('storage.type', 'mysql etcd', (type) => ({
    storage: { type, config: { host: 'db' } },
  })),
  ...types(
    'connectors[].type',
    'bitbucket-cloud gitea linkedin openshift keystone atlassian-crowd',
    (type) => ({ connectors: [{ type, id: 'a', name: 'A', config: { host: 'a' } }] }),
  ),
  ...types('signer.type', 'vault', (type) => ({ signer: { type } })),
  ...types('mfa.authenticators[].type', 'WebAuthn', (type) => ({
    mfa: { authenticators: [{ id: 'a', type }], defaultMFAChain: ['a'] },
  })),
  [
    'connectors[].config.hostedDomains',
    '',
    { connectors: [oidcConnector({ hostedDomains: ['example.com'] })] },
  ],
  ['frontend.dir', '', { frontend: { dir: '/srv/dex/web' } }],
  ['frontend.extra', '', { frontend: { extra: { team: 'a' } } }],
  ['telemetry.enableProfiling', '', { telemetry: { enableProfiling: true } }],
  [
    'oauth2.pkce.codeChallengeMethodsSupported',
    'plain',
    { oauth2: { pkce: { codeChallengeMethodsSupported: ['S256', 'plain'] } } },
  ],
])('%s %s is reported by check, as the migration guide says', (path, value, keys) => {
  const { findings } = check(keys);
  expect(findings.map(({ key }) => key.replace(/\[\d\]/g, '[]'))).toEqual([path]);
  expect(findings[0].message).toContain(value);
  const row = guideRows.find((one) => [path, value || path].every((word) => one.includes(`\`${word}\``)));
  expect(row).toMatch(new RegExp(`\\| ${findings[0].severity} +\\|`));
});

test('whatever takes the place of a value gives a config or findings, never an exception', () => {
  const paths = leaves(parse(everyKey, { merge: true })).flatMap(([path]) =>
    path.map((_, index) => path.slice(0, index + 1)),
  );
  const values = fc.oneof(
    fc.constantFrom(undefined, null, '', 'x', '$UNSET', [], {}, [null], [[]], [{}]),
    fc.jsonValue({ maxDepth: 2 }),
  );
  const property = fc.property(fc.constantFrom(...paths), values, (path, value) => {
    const data = parse(everyKey, { merge: true });
    at(data, path.slice(0, -1))[path.at(-1)] = value;
    const { config, errors } = checkFile(saved(JSON.stringify(data)), env);
    expect(config !== undefined || errors.length > 0).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});
