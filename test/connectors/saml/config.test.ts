import { expect, test } from 'vitest';
import { check, ISSUER } from '../../support/config-check.ts';
import { makeIdpKeys } from '../../support/saml-idp.ts';

const [keys, otherKeys] = await Promise.all([makeIdpKeys(), makeIdpKeys()]);
const [metadataURL, ssoURL] = ['https://idp.example.com/metadata', 'https://idp.example.com/sso'];
const caData = btoa(keys.certificate);

const findingsOf = (config) =>
  check({
    connectors: [
      { type: 'saml', id: 'okta', name: 'Okta', config: { redirectURI: `${ISSUER}/callback`, ...config } },
    ],
  }).findings;

test('one source of facts about the IdP is enough', () => {
  expect([findingsOf({ metadataURL }), findingsOf({ ssoURL, caData })]).toEqual([[], []]);
});

test.each([
  ['error', 'nothing says where the IdP is', {}],
  ['error', 'keep one of the two', { metadataURL, ssoURL }],
  ['error', 'remove caData', { metadataURL, caData }],
  ['error', 'responses cannot be verified', { ssoURL }],
  ['error', "not an IdP's whole metadata", { metadata: metadataURL }],
  ['error', 'set groupsAttr', { ssoURL, caData, allowedGroups: ['a'] }],
  ['error', 'set spCertificate', { metadataURL, spKey: keys.key }],
  ['error', 'for another key', { metadataURL, spKey: keys.key, spCertificate: otherKeys.certificate }],
  ['error', 'correct the clocks', { metadataURL, clockSkew: '11m' }],
  ['error', 'not a NameID format', { metadataURL, nameIDPolicyFormat: 'email' }],
  ['warning', "can replace the IdP's keys", { metadataURL: 'http://idp.example.com/metadata' }],
  ['warning', 'set userIDAttr', { metadataURL, nameIDPolicyFormat: 'transient' }],
])('%s: %s', (severity, words, config) => {
  expect(findingsOf(config)).toMatchObject([{ severity, message: expect.stringContaining(words) }]);
});
