import { describe, expect, test } from 'vitest';
import { startRig, swap } from '../connectors/saml/support.ts';
import { encryptPart, XENC, XENC11 } from '../support/saml-encryption.ts';
import { certificateBody, EXCLUSIVE, inSeconds, pss, SAML } from '../support/saml-messages.ts';
import {
  encryptWithXmlsec,
  ENVELOPED,
  issuedBy,
  makeKeys,
  signWithXmlsec,
  wrapWithSha1Mask,
} from './support/xmlsec.ts';

// Responses that must sign in. xmlsec1 signs them all.

const curves = Object.fromEntries(
  ['P-256', 'P-384', 'P-521'].map((name) => [name, makeKeys('ec', '-pkeyopt', `ec_paramgen_curve:${name}`)]),
);
const ours = makeKeys('rsa:2048');
const rig = await startRig(
  (idp) => ({
    okta: { spKey: ours.key, spCertificate: ours.certificate },
    fleet: { entityIssuer: 'fleet' },
    dex: {
      ...idp.dexKeys(),
      usernameAttr: 'name',
      emailAttr: 'email',
      groupsAttr: 'groups',
      groupsDelim: ';',
    },
    ec: {
      metadata: idp.metadata({
        certificates: [idp.keys, ...Object.values(curves)].map((keys) => keys.certificate),
      }),
    },
  }),
  { signer: signWithXmlsec },
);

async function claimsOf(variant, via) {
  const { claims, failure } = await rig.signIn(variant, { via });
  expect(failure).toBeUndefined();
  return claims;
}

const MIRA = { uid: 'mira-1', name: 'Mira Holt', groups: ['Everyone', 'Solution Architecture'] };

describe('attributes', () => {
  const ANY = [
    'a\r\nb',
    'a\u2028b\u0085c',
    '\ufeffa',
    '\ufeffa value of over 16 bytes',
    ' a\t',
    `<&>"']]>`,
    'Zoë 山田 🙂',
  ];
  test.each([
    ['no groups attribute', { name: 'Mira' }, []],
    ['no attributes', {}, []],
    ['one group', { groups: 'a' }, ['a']],
    [
      'a repeated attribute',
      [
        ['groups', 'a'],
        ['groups', 'b'],
      ],
      ['a', 'b'],
    ],
    ['a delimited attribute', { groups: 'a;b' }, ['a', 'b']],
    ['blank values', { name: '', email: ' ', groups: ['', 'a'] }, ['a']],
  ])('%s', async (_, attributes, groups) => {
    const claims = await claimsOf({ user: { nameId: 'mira-1', attributes } }, 'dex');
    expect([claims.uid, claims.groups ?? []]).toEqual(['mira-1', groups]);
  });

  test.each([
    ['any character', ANY],
    ['2,500 groups', Array.from({ length: 2500 }, (_, n) => `山田 ${n}`)],
  ])('%s', async (_, groups) => {
    const user = { nameId: 'mira-1', attributes: { groups } };
    expect((await claimsOf({ user, signed: 'both' })).groups).toEqual(groups);
  });

  test.each([
    ['text', 'a\u2028\r\u0085\u2029&lt;!--&amp;'],
    ['CDATA', '<![CDATA[a\u2028\r\u0085\u2029<!--&]]>'],
  ])("XML 1.1's line ends are none, when written raw in %s", async (_, written) => {
    const groups = ['a\u2028\n\u0085\u2029<!--&'];
    const tamper = swap(/(?<=<saml:AttributeValue>)[^<]+/, () => written);
    const user = { nameId: 'mira-1', attributes: { groups } };
    expect((await claimsOf({ user, signed: 'both', tamper })).groups).toEqual(groups);
  });
});

test('the audience spn:fleet suits the entity ID fleet', async () => {
  expect(await claimsOf({ edit: swap('>fleet<', '>spn:fleet<') }, 'fleet')).toMatchObject(MIRA);
});

const INCLUSIVE = 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315';
const typed = (xml) =>
  xml
    .replace(
      ' ID=',
      ' xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"$&',
    )
    .replaceAll('<saml:AttributeValue', '$& xsi:type="xs:string"');
const unprefixed = (xml) =>
  xml.replace(/<saml:(Assertion|Issuer)/g, `<$1 xmlns="${SAML}:assertion"`).replace(/(<\/?)saml:/g, '$1');

test.each([
  ['only the assertion signed', {}],
  ['only the response signed', { signed: 'response' }],
  ['both signed', { signed: 'both' }],
  [
    'a clock 30 s ahead',
    { edit: (xml) => xml.replace(/(Instant|NotBefore)="[^"]+/g, `$1="${inSeconds(30)}`) },
  ],
  ['RSA with SHA-1', { signing: { hash: 'sha1' } }],
  ['RSA with SHA-224', { signing: { hash: 'sha224' } }],
  ['RSA with SHA-384', { signing: { hash: 'sha384' } }],
  ['RSA with SHA-512', { signing: { hash: 'sha512' } }],
  ['a default namespace', { signed: 'both', edit: unprefixed }],
  ['indentation and CRLF', { signed: 'both', edit: swap(/></g, '>\n  <'), tamper: swap(/\n/g, '\r\n') }],
  ['a PrefixList', { signed: 'both', edit: typed, signing: { prefixes: ['xs', 'absent'] } }],
  [
    '#default in a PrefixList',
    { edit: swap(' ID=', ' xmlns="urn:unused"$&'), signing: { prefixes: ['#default'] } },
  ],
  ['types with no PrefixList', { signed: 'both', edit: typed }],
  ['inclusive C14N', { signed: 'both', edit: typed, signing: { canonicalization: INCLUSIVE } }],
  [
    'inclusive C14N and xml:lang',
    { edit: swap(' ID=', ' xml:lang="en"$&'), signing: { canonicalization: INCLUSIVE } },
  ],
  [
    'inclusive C14N, indented, with inherited xml:base and a comment',
    {
      signed: 'both',
      edit: (xml) =>
        xml
          .replace(' ID=', ' xml:base="urn:a"$&')
          .replace('<saml:Subject>', '<!-- a -->$&')
          .replaceAll('><', '>\n<'),
      signing: { canonicalization: `${INCLUSIVE}#WithComments` },
    },
  ],
  ['C14N 1.1', { signing: { canonicalization: 'http://www.w3.org/2006/12/xml-c14n11' } }],
  [
    'C14N with comments',
    {
      edit: swap('<saml:Subject>', '<!-- a -->$&'),
      signing: { canonicalization: `${EXCLUSIVE}WithComments` },
    },
  ],
  ['the enveloped transform alone', { signing: { transforms: ENVELOPED } }],
  ['a reference to the whole document', { signed: 'response', signing: { uri: '' } }],
  // xml-crypto, left to itself, refuses each of the following.
  [
    'C14N 1.1, which inherits xml:lang and not xml:id',
    {
      edit: swap(' ID=', ' xml:lang="en" xml:id="a" xml:base="urn:a"$&'),
      signing: { canonicalization: 'http://www.w3.org/2006/12/xml-c14n11#WithComments' },
    },
  ],
  [
    'prefixes in both cases, and a namespace that begins another',
    { edit: swap('<saml:Subject', '$& xmlns:a="urn:a" xmlns:Z="urn:ab" a:z="" Z:a=""') },
  ],
  [
    'a declaration of the prefix xml',
    {
      signing: { canonicalization: INCLUSIVE },
      tamper: swap(' ID=', ' xmlns:xml="http://www.w3.org/XML/1998/namespace"$&'),
    },
  ],
  ['a value that looks like that declaration', { edit: swap('<saml:Subject', '$& a="b xmlns:xml=" c="d"') }],
  [
    'markup in a signed comment',
    {
      signing: {
        canonicalization: `${EXCLUSIVE}WithComments`,
        transforms: `<!-- <a> & b -->${ENVELOPED}`,
      },
    },
  ],
  ['a space in the last end tag of a name', { tamper: swap(/(.*<\/saml:AttributeValue)>/s, '$1 >') }],
  [
    'an instruction before a whole signed document',
    { signed: 'response', signing: { uri: '' }, tamper: (xml) => `<?a b?>${xml}` },
  ],
])('%s', async (_, variant) => {
  expect(await claimsOf(variant)).toMatchObject(MIRA);
});

test.each([
  ['P-256', 'sha256'],
  ['P-384', 'sha384'],
  ['P-521', 'sha512'],
])('ECDSA on %s with %s', async (curve, hash) => {
  const variant = { keys: curves[curve], signing: { keyType: 'ecdsa', hash } };
  expect(await claimsOf(variant, 'ec')).toMatchObject(MIRA);
  expect((await rig.signIn(variant)).failure.cause).toBe('saml_unknown_key');
});

test.each([
  [`${XENC11}aes128-gcm`, 'response'],
  [`${XENC11}aes256-gcm`, 'assertion'],
  [`${XENC11}aes192-gcm`, 'assertion'],
  [`${XENC}aes128-cbc`, 'both'],
  [`${XENC}aes256-cbc`, 'assertion'],
])('encrypted with %s, signed: %s', async (cipher, signed) => {
  const seal = (xml) => encryptWithXmlsec(xml, ours.certificate, cipher);
  expect(await claimsOf({ signed, seal, edit: typed, signing: { prefixes: ['xs'] } })).toMatchObject(MIRA);
});

test('encrypted with RSA-OAEP whose hash and mask differ', async () => {
  const options = { oaepHash: 'sha256', maskHash: 'sha1', wrap: wrapWithSha1Mask };
  expect(
    await claimsOf({ seal: (xml) => encryptPart(xml, 'Assertion', ours.certificate, options) }),
  ).toMatchObject(MIRA);
});

test.each(['first', 'last'])(
  "of a chain in the metadata, only the IdP's key counts, when it is %s",
  async (place) => {
    const authority = makeKeys('rsa:2048', '-subj', '/CN=Authority');
    const keys = makeKeys('rsa:2048', ...issuedBy(authority));
    const chain = (place === 'first' ? [keys, authority] : [authority, keys]).map(({ certificate }) =>
      certificateBody(certificate),
    );
    const metadata = rig.idp
      .metadata()
      .replace(
        certificateBody(rig.idp.keys.certificate),
        chain.join('</ds:X509Certificate><ds:X509Certificate>'),
      );
    const chained = await startRig(() => ({ okta: { metadata } }), { idp: rig.idp });
    expect((await chained.signIn({ keys })).claims.uid).toBe('mira-1');
    expect((await chained.signIn({ keys: authority })).failure.cause).toBe('saml_unknown_key');
  },
);

test('RSA-PSS by a key that is for PSS only', async () => {
  const keys = makeKeys('rsa-pss', '-pkeyopt', 'rsa_keygen_bits:2048');
  const other = await startRig(undefined, { keys });
  expect((await other.signIn({ signing: { method: pss('sha256-rsa-MGF1') } })).claims.uid).toBe('mira-1');
});
