import { describe, expect, test } from 'vitest';
import { startRig, swap } from './support.ts';

const AUTH0 = 'http://schemas.auth0.com/email_verified';
const EMAIL_FORMAT = 'urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress';
const email = 'ceo@example.com';

const rig = await startRig(() => ({
  okta: {},
  named: { emailVerifiedAttr: 'confirmed' },
  'by-email': { userIDAttr: 'email' },
  'by-upn': { userIDAttr: 'upn' },
}));

async function outcome(via, attributes, { edit, ...user } = {}) {
  const variant = { user: { nameId: 'mira-1', attributes, ...user }, edit };
  const { claims, failure } = await rig.signIn(variant, { via });
  return failure?.cause ?? claims.email_verified;
}

test.each([
  ['okta', {}, true],
  ['okta', { [AUTH0]: 'true' }, true],
  ['okta', { [AUTH0]: 'false' }, false],
  ['okta', { email_verified: 'false' }, false],
  ['okta', { EmailVerified: 'false', [AUTH0]: 'true' }, false],
  ['named', {}, false],
  ['named', { [AUTH0]: 'true' }, false],
  ...['true', 'True', ' 1 ', 'yes'].map((confirmed) => ['named', { confirmed }, true]),
  ...['false', 'FALSE', '0', 'no', 'undefined', '', [], ['true', 'false']].map((confirmed) => [
    'named',
    { confirmed },
    false,
  ]),
])('at %s, %j gives email_verified %s', async (via, attributes, verified) => {
  expect(await outcome(via, { email, ...attributes })).toBe(verified);
});

test('a flag that cannot be read verifies nothing', async () => {
  const edit = swap('>?<', '><flag>false</flag><');
  expect(await outcome('okta', { email, [AUTH0]: ['true', '?'] }, { edit })).toBe(false);
});

describe("an address is the user's id only when it is verified", () => {
  test.each([
    ['userIDAttr', 'by-email', { email }, {}],
    ['an attribute that repeats it', 'by-upn', { email, upn: 'CEO@example.com' }, {}],
    ['the NameID alone', 'okta', {}, { nameId: email, nameIdFormat: EMAIL_FORMAT }],
    ['a persistent NameID', 'okta', { email }, { nameId: email }],
    ['the second of two addresses', 'okta', { email: ['a@example.com', email] }, { nameId: email }],
  ])('as %s', async (_, via, attributes, user) => {
    expect(await outcome(via, { ...attributes, [AUTH0]: 'true' }, user)).toBe(true);
    expect(await outcome(via, { ...attributes, [AUTH0]: 'false' }, user)).toBe('saml_unverified_user_id');
  });

  test('but an id may look like another address', async () => {
    expect(await outcome('by-upn', { email, upn: 'm7@corp.example', [AUTH0]: 'false' })).toBe(false);
  });
});
