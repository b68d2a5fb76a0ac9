import { expect, test } from 'vitest';
import { Browser } from '../../support/browser.ts';
import { makeIdpKeys } from '../../support/saml-idp.ts';
import { algorithmsOf, DSIG, MORE_2007, pss, RSA_SHA256 } from '../../support/saml-messages.ts';
import { startRig, swap } from './support.ts';

const strangers = await makeIdpKeys();
const rig = await startRig(() => ({ okta: {}, strict: { rejectSHA1: true } }));

const digest = (hash) => `<DigestMethod xmlns="${DSIG}" Algorithm="${algorithmsOf({ hash }).digest}"/>`;
const mask = (hash, name = 'MGF1') =>
  `<MaskGenerationFunction Algorithm="${MORE_2007}${name}">${digest(hash)}</MaskGenerationFunction>`;
const salt = (length) => `<SaltLength>${length}</SaltLength>`;
const withParameters = (parameters, options = {}) => pss('rsa-pss', { parameters, ...options });

async function outcome(method, { via, digestUri, ...variant } = {}) {
  const { claims, failure } = await rig.signIn({ signing: { method, digestUri }, ...variant }, { via });
  return failure?.cause ?? claims.uid;
}

test.each([
  ...['sha224', 'sha256', 'sha384', 'sha512', 'sha3-256'].map((hash) => [
    hash,
    pss(`${hash}-rsa-MGF1`, { hash }),
  ]),
  ['no parameters', pss('rsa-pss')],
  ['a hash alone', withParameters(digest('sha384'), { hash: 'sha384' })],
  ['no salt', withParameters(salt(0), { saltLength: 0 })],
  [
    'every parameter',
    withParameters(`${digest('sha512')}${mask('sha512')}${salt(20)}<TrailerField>1</TrailerField>`, {
      hash: 'sha512',
      saltLength: 20,
    }),
  ],
])("RSA-PSS with %s signs in, by the IdP's key and unchanged", async (_, method) => {
  expect(await outcome(method, { signed: 'both' })).toBe('mira-1');
  expect(await outcome(method, { keys: strangers })).toBe('saml_unknown_key');
  expect(await outcome(method, { tamper: swap('mira-1', 'noah-2') })).toBe('saml_digest_mismatch');
});

test('a digest may be SHA-3', async () => {
  expect(await outcome(RSA_SHA256, { digestUri: `${MORE_2007}sha3-512` })).toBe('mira-1');
});

test.each([
  ['PKCS 1.5 called PSS', { ...pss('rsa-pss'), sign: RSA_SHA256.sign }, 'saml_bad_signature'],
  ['PSS called PKCS 1.5', { ...pss('rsa-pss'), uri: RSA_SHA256.uri }, 'saml_bad_signature'],
  ['another salt than it names', withParameters(salt(20)), 'saml_bad_signature'],
  ['a negative salt', withParameters(salt(-2)), 'saml_signature_algorithm'],
  ['a mask of another hash', withParameters(mask('sha1')), 'saml_signature_algorithm'],
  ['an unknown mask', withParameters(mask('sha256', 'MGF2')), 'saml_signature_algorithm'],
  ['another trailer', withParameters('<TrailerField>2</TrailerField>'), 'saml_signature_algorithm'],
  ['MD5', pss('md5-rsa-MGF1', { hash: 'md5' }), 'saml_signature_algorithm'],
])('%s is refused', async (_, method, cause) => {
  expect(await outcome(method)).toBe(cause);
});

test.each([pss('sha1-rsa-MGF1', { hash: 'sha1' }), withParameters(digest('sha1'), { hash: 'sha1' })])(
  'rejectSHA1 holds for $uri',
  async (method) => {
    expect([await outcome(method), await outcome(method, { via: 'strict' })]).toEqual([
      'mira-1',
      'saml_sha1_refused',
    ]);
  },
);

test("the IdP's logout request may be signed with RSA-PSS", async () => {
  const visit = (keys) =>
    new Browser().visit(rig.idp.logoutUrl(rig.broker.issuer, { keys, method: pss('sha256-rsa-MGF1') }));
  expect((await visit(rig.idp.keys)).text).toBe('Signed out at the IdP');
  expect(rig.broker.failureOf(await visit(strangers)).cause).toBe('saml_unknown_key');
});
