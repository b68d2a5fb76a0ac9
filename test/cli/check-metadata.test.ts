import { expect, test } from 'vitest';
import { narthex } from '../support/cli.ts';
import { appMetadata, samlApp } from '../support/saml-app.ts';
import { makeIdpKeys } from '../support/saml-idp.ts';
import { metadataXml } from '../support/saml-messages.ts';
import { run } from '../support/users.ts';
import { configFile, ISSUER, saved } from '../support/config-check.ts';

const [{ certificate }, old] = await Promise.all([makeIdpKeys(), makeIdpKeys(Date.UTC(2001, 0))]);
const idpXml = (more = {}) =>
  metadataXml({ entityId: 'idp', origin: 'https://idp.example.com', certificates: [certificate], ...more });
const PAST = '2020-01-01T00:00:00Z';

const idp = (config) => ({
  connectors: [
    { type: 'saml', id: 'okta', name: 'Okta', config: { redirectURI: `${ISSUER}/callback`, ...config } },
  ],
});
const app = (keys) => ({ samlApps: [samlApp('wiki'), { id: 'other', name: 'Other', ...keys }] });
const findingsOf = async (config) => (await run('check', configFile(config), '--json')).json.findings;

test('broken metadata is reported at its line, beside the other mistakes', async () => {
  const file = configFile(`connectors:
  - type: saml
    id: okta
    name: Okta
    config:
      redirectURI: ${ISSUER}/callback
      metadataFile: ${saved(idpXml().replace('</md:KeyDescriptor>', ''), 'xml')}
samlApps:
  - id: wiki
    name: Wiki
    metadata: '${appMetadata('wiki', { inside: '' }).replaceAll('\n', '')}'
logger: { level: loud }`);
  const { code, stdout } = await narthex(['check', file]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/:7:\d+: .*not well-formed: .*KeyDescriptor.*; get the metadata from the IdP again/);
  expect(stdout).toMatch(/:11:\d+: the metadata has no AssertionConsumerService/);
  expect(stdout).toContain('has 3 errors');
});

test.each([
  ['error', 'no signing certificate', idp({ metadata: idpXml({ certificates: [] }) })],
  ['error', 'no login address', idp({ metadata: idpXml({ bindings: ['Artifact'] }) })],
  ['error', 'is damaged', idp({ metadata: idpXml().replace('Certificate>MII', 'Certificate>') })],
  ['error', 'set ssoIssuer to one of idp', idp({ metadata: idpXml(), ssoIssuer: 'other' })],
  ['warning', 'expired at 2020', idp({ metadata: idpXml().replace('entityID', `validUntil="${PAST}" $&`) })],
  ['error', 'not well-formed', app({ metadataFile: saved(appMetadata('a&b'), 'xml') })],
  ['error', 'no RSA certificate', app({ metadata: appMetadata('a'), encryptAssertion: true })],
  ['error', '"wiki" has the entity ID', app({ metadata: appMetadata('wiki.example.com') })],
  ['warning', 'nobody can sign in', app({ metadata: appMetadata('a', { validUntil: PAST }) })],
  ['warning', 'Test IdP" expired', app({ metadata: appMetadata('a', { certificate: old.certificate }) })],
])('%s: %s', async (severity, message, config) => {
  expect(await findingsOf(config)).toMatchObject([
    {
      severity,
      key: expect.stringMatching(/\.metadata(File)?$/),
      message: expect.stringContaining(message),
    },
  ]);
});

test('sound metadata passes, and so does what serve would not read', async () => {
  const metadataFile = saved(Buffer.from(`\ufeff${idpXml()}`, 'utf16le'), 'xml');
  expect(await findingsOf({ ...idp({ metadataFile }), ...app({ metadata: appMetadata('a') }) })).toEqual([]);
  const turnedOff = { ...app({ metadata: appMetadata('a&b') }), samlProvider: { enabled: false } };
  expect(await findingsOf(turnedOff)).toEqual([]);
});

test('an unset variable beside the metadata is one finding', async () => {
  const findings = await findingsOf(idp({ metadata: idpXml(), ssoIssuer: '$NARTHEX_UNSET' }));
  expect(findings).toMatchObject([{ key: 'connectors[0].config.ssoIssuer' }]);
});
