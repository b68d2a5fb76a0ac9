import { constants, generateKeyPairSync, sign } from 'node:crypto';
import { DOMParser } from '@xmldom/xmldom';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { SignedXml } from 'xml-crypto';
import { DIGESTS, SIGNATURE_METHODS } from '../../../connectors/kit/saml/algorithms.ts';
import { confirmWithXmlCrypto } from '../../../connectors/kit/saml/second-verifier/confirm.ts';
import { encryptPart } from '../../support/saml-encryption.ts';
import { makeIdpKeys } from '../../support/saml-idp.ts';
import { DSIG, signWithXmlCrypto } from '../../support/saml-messages.ts';
import { startRig, swap } from './support.ts';

const [ours, strangers] = await Promise.all([makeIdpKeys(), makeIdpKeys()]);
const rig = await startRig(() => ({ okta: { spKey: ours.key, spCertificate: ours.certificate } }));

const DISAGREE = 'saml_verifiers_disagree';
const encrypt = (xml) => encryptPart(xml, 'Assertion', ours.certificate);
const inKeyInfo = (xml) => swap('<ds:KeyInfo>', `$&${xml}`);
const inExtensions = (xml) => swap('<samlp:Status>', `<samlp:Extensions>${xml}</samlp:Extensions>$&`);
const result = ({ claims, failure }) => failure?.cause ?? claims.uid;
const outcome = async (variant) => result(await rig.signIn(variant));

afterEach(() => void vi.restoreAllMocks());

describe('what only xml-crypto refuses is refused', () => {
  // No XML ID has an apostrophe. Our verifier only compares IDs, and xml-crypto puts them in an XPath.
  const badId = (element) => swap(new RegExp(`(:${element} [^>]*? ?ID=")_`), "$1_'");

  test.each([
    ['an assertion', { edit: badId('Assertion') }],
    ['a response', { signed: 'response', edit: badId('Response') }],
    ['the outer of two signatures', { signed: 'both', edit: badId('Response') }],
    ['the inner of two signatures', { signed: 'both', edit: badId('Assertion') }],
    [
      'an encrypted assertion in a signed response',
      { signed: 'both', edit: badId('Assertion'), seal: encrypt },
    ],
    [
      'a response that goes to the worker',
      { edit: badId('Assertion'), user: { nameId: 'mira-1', attributes: { groups: 'a'.repeat(30_000) } } },
    ],
  ])('%s', async (_, variant) => {
    expect(await outcome({ ...variant, edit: undefined })).toBe('mira-1');
    const { page, failure } = await rig.signIn(variant);
    expect([page.status, failure.cause]).toEqual([403, DISAGREE]);
    expect(failure.objection).toContain('quotes');
  });

  test('an encrypted assertion in an unsigned response, where only the log says why', async () => {
    const { failure } = await rig.signIn({ edit: badId('Assertion'), seal: encrypt });
    expect(failure).toMatchObject({ cause: 'saml_decryption_failed', reason: DISAGREE });
  });

  const named = (count) => Array.from({ length: count }, (_, n) => `<a${n}></a${n}>`).join('');
  test.each([
    ['too many names', named(200), named(257)],
    ['a name beyond U+FFFF', '<a b="\u{10000}">\u{10000}</a>', '<a\u{10000}/>'],
    ['an attribute that breaks it', '<a b=" hasOwnProperty="/>', '<a hasOwnProperty="" b=""/>'],
  ])('what its parser cannot read: %s', async (_, good, bad) => {
    const printed = vi.spyOn(console, 'error');
    expect(await outcome({ tamper: inExtensions(good) })).toBe('mira-1');
    expect(await outcome({ tamper: inExtensions(bad) })).toBe(DISAGREE);
    expect(printed).not.toHaveBeenCalled();
  });

  test.each([
    ['other bytes', ([signed]) => [signed.replace('mira-1', 'noah-2')]],
    ['nothing', () => []],
    ['more', (signed) => [...signed, '<a></a>']],
  ])('a signature that it finds to cover %s', async (_, change) => {
    const { getSignedReferences } = SignedXml.prototype as { getSignedReferences: () => string[] };
    vi.spyOn(SignedXml.prototype, 'getSignedReferences').mockImplementation(function () {
      return change(getSignedReferences.call(this));
    });
    expect(await outcome({})).toBe(DISAGREE);
  });
});

test.each([
  ['saml_comment_in_value', swap('mira-1', 'mira<!---->-1')],
  ['saml_signature_wrapping', swap('</ds:Signature>', '<ds:Object/>$&')],
  ['saml_malformed_signature', swap('<ds:SignatureValue>', '$&!')],
])('what only ours refuses is refused, as %s', async (cause, tamper) => {
  const { form, post } = await rig.hold({ tamper });
  const xml = atob(form.SAMLResponse);
  const alone = new SignedXml({ publicCert: rig.idp.keys.certificate });
  alone.loadSignature(/<ds:Signature .*<\/ds:Signature>/.exec(xml)[0]);
  expect([alone.checkSignature(xml), result(await post())]).toEqual([true, cause]);
});

test.each([
  ['no signature', { signed: 'none' }, 'saml_unsigned', 0],
  ["a stranger's signature", { keys: strangers }, 'saml_unknown_key', 0],
  ['a changed value', { signed: 'both', tamper: swap('mira-1', 'noah-2') }, 'saml_digest_mismatch', 0],
  ["a stranger's encrypted assertion", { keys: strangers, seal: encrypt }, 'saml_decryption_failed', 0],
  ['a good signature', {}, 'mira-1', 1],
  ['two good signatures', { signed: 'both' }, 'mira-1', 2],
])('only a signature that ours accepts reaches xmldom: %s', async (_, variant, expected, times) => {
  const { post } = await rig.hold(variant);
  const spies = [
    vi.spyOn(DOMParser.prototype, 'parseFromString'),
    vi.spyOn(SignedXml.prototype, 'loadSignature'),
    vi.spyOn(SignedXml.prototype, 'checkSignature'),
  ];
  expect(result(await post())).toBe(expected);
  expect(spies.map(({ mock }) => mock.calls.length)).toEqual([times, times, times]);
});

test.each(['utf8', 'utf16le'])('both read %s with a byte order mark', async (encoding) => {
  const { form, post } = await rig.hold({ signed: 'both' });
  const xml = `\ufeff<?xml version="1.0" encoding="UTF-16"?>${atob(form.SAMLResponse)}`;
  expect(result(await post({ SAMLResponse: Buffer.from(xml, encoding).toString('base64') }))).toBe('mira-1');
});

test('xml-crypto is spared what it reads in quadratic time, and sees no KeyInfo', async () => {
  const { post } = await rig.hold({ tamper: inKeyInfo('<!-- a --><a>\u2029</a>') });
  const [loaded, checked] = ['loadSignature', 'checkSignature'].map((name) =>
    vi.spyOn(SignedXml.prototype, name),
  );
  expect(result(await post())).toBe('mira-1');
  expect(checked.mock.calls[0][0]).toContain('<ds:KeyInfo><a>&#8233;</a>');
  expect(loaded.mock.calls[0][0].getElementsByTagNameNS(DSIG, 'KeyInfo')).toHaveLength(0);
});

// Below our own verifier, as if a forgery had fooled it.
describe('xml-crypto judges by itself', () => {
  const rsa = () => generateKeyPairSync('rsa', { modulusLength: 2048 });
  const ec = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const pairs = { rsa: [rsa(), rsa()], ecdsa: [ec(), ec()] };
  const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  const OPTIONS = { rsa: {}, pss: PSS, ecdsa: { dsaEncoding: 'ieee-p1363' } };
  const PLAIN = '<a ID="_a"><b>mira</b></a>';

  function check(uri, method, options = OPTIONS[method.scheme]) {
    const [{ privateKey, publicKey }, stranger] = pairs[method.scheme] ?? pairs.rsa;
    const signWith = (data, key) => sign(method.hash, Buffer.from(data), { key, ...options });
    const signing = { method: { uri, sign: signWith }, digestUri: DIGESTS[method.hash] };
    const xml = signWithXmlCrypto(PLAIN, 'a', { key: privateKey }, signing);
    const good = { xml, path: [1], key: publicKey, method, bytes: Buffer.from(PLAIN) };
    const forged = { xml: xml.replace('mira', 'noah'), bytes: Buffer.from(PLAIN.replace('mira', 'noah')) };
    return [{}, { key: stranger.publicKey }, forged, { path: [0] }].map((change) => {
      try {
        confirmWithXmlCrypto({ ...good, ...change });
        return 'accepted';
      } catch (error) {
        return error.code;
      }
    });
  }

  test.each([...SIGNATURE_METHODS])('%s', (uri, method) => {
    expect(check(uri, method)).toEqual(['accepted', DISAGREE, DISAGREE, DISAGREE]);
  });

  test('ECDSA in DER, which ours accepts too', () => {
    const [uri, method] = [...SIGNATURE_METHODS].find(([name]) => name.endsWith('#ecdsa-sha256'));
    expect(check(uri, method, { dsaEncoding: 'der' })).toEqual(['accepted', DISAGREE, DISAGREE, DISAGREE]);
  });
});
