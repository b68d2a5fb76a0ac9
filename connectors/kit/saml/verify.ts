import { createHash, type KeyObject } from 'node:crypto';
import type { Failure } from '../../failure.ts';
import { CANONICALISATIONS, ENVELOPED, EXCLUSIVE } from './algorithms.ts';
import { digestMethodOf, fingerprintOf, signatureMethodOf, trustedSigner } from './algorithms.ts';
import type { Canonicalisation, Hash, SignatureMethod, Strictness, Trust } from './algorithms.ts';
import { attributeOf, childOf, descendants, is, type Element } from './element.ts';
import { MESSAGE_LIMITS } from './limits.ts';
import { NS } from './names.ts';
import { parseCanonical, type Source } from './parse.ts';
import { mismatch, refusal } from './refusal.ts';
import { confirmWithXmlCrypto } from './second-verifier/confirm.ts';

// SAML's narrow use of XML Signature, from libxml2's canonical forms and node:crypto. What passes here must
// then pass xml-crypto, so a forgery has to fool both. Tests hold this file against xmlsec1.

export interface Signed {
  /** Exactly what the signature covers. Read values from here and from nowhere else. */
  bytes: Buffer;
  sha1: boolean;
}

/** A signature whose maker is not known yet, as plain data. */
export interface ClaimedSignature {
  signedInfo: Uint8Array;
  value: Uint8Array;
  method: SignatureMethod;
  /** The fingerprint of the certificate that it names. */
  named: string | undefined;
}

interface SignedInfo {
  canonicalisation: Canonicalisation;
  method: SignatureMethod;
  uri: string | undefined;
  transform: Canonicalisation;
  hash: Hash;
  digest: Buffer;
}

/** In their order. The last is optional. */
const SIGNATURE_PARTS = ['SignedInfo', 'SignatureValue', 'KeyInfo'];

/** Anyone can have a SignedInfo put in canonical form, and an honest one has about ten. */
const MAX_SIGNED_INFO_ELEMENTS = 32;

/** No signature covers a KeyInfo, so anyone can pad one for xml-crypto to read. A chain of certificates has about ten. */
const MAX_KEY_INFO_ELEMENTS = 64;

function part(parent: Element, name: string): Element {
  const found = childOf(parent, NS.signature, name);
  if (!found) throw mismatch('saml_malformed_signature', `${parent.name} has no ${name}`, name, undefined);
  return found;
}

/** Node's decoder skips what is not base64, and no signature covers the SignatureValue. */
function bytesOf(parent: Element, name: string): Buffer {
  const { text, children } = part(parent, name);
  const compact = text.replace(/[ \t\r\n]/g, '');
  const bytes = Buffer.from(compact, 'base64');
  if (bytes.length > 0 && children.length === 0 && bytes.toString('base64') === compact) return bytes;
  throw mismatch('saml_malformed_signature', `the ${name} is damaged`, 'base64', 'something else');
}

const algorithmOf = (element: Element | undefined): string | undefined => attributeOf(element, 'Algorithm');

function canonicalisationOf(element: Element): Canonicalisation {
  const known = CANONICALISATIONS.get(algorithmOf(element) ?? '');
  if (!known)
    throw mismatch('saml_transform', 'a transform is not accepted', EXCLUSIVE, algorithmOf(element));
  if (known.mode !== 'exclusive') return known;
  const list = attributeOf(childOf(element, EXCLUSIVE, 'InclusiveNamespaces'), 'PrefixList');
  const prefixes = list?.split(/\s+/) ?? [];
  const most = MESSAGE_LIMITS.namespaces;
  if (prefixes.length > most) throw mismatch('saml_transform', 'too many prefixes', most, prefixes.length);
  return { ...known, prefixes };
}

/** SAML Core 5.4.4: the enveloped transform, then at most a canonicalisation. */
function transformOf(reference: Element): Canonicalisation {
  const transforms = childOf(reference, NS.signature, 'Transforms')?.children ?? [];
  const [first, second] = transforms;
  if (algorithmOf(first) !== ENVELOPED || transforms.length > 2) {
    const received = transforms.slice(0, 5).map((transform) => algorithmOf(transform) ?? null);
    throw mismatch('saml_transform', 'these transforms are not accepted', [ENVELOPED, EXCLUSIVE], received);
  }
  // A reference by ID never covers comments, whatever the transform says.
  return second ? { ...canonicalisationOf(second), comments: false } : { mode: '1.0' };
}

function readSignedInfo(signedInfo: Element, trust: Strictness): SignedInfo {
  const size = descendants(signedInfo).length;
  if (size > MAX_SIGNED_INFO_ELEMENTS) {
    throw mismatch(
      'saml_malformed_signature',
      'the SignedInfo has too many elements',
      MAX_SIGNED_INFO_ELEMENTS,
      size,
    );
  }
  const reference = part(signedInfo, 'Reference');
  const method = part(signedInfo, 'SignatureMethod');
  return {
    canonicalisation: canonicalisationOf(part(signedInfo, 'CanonicalizationMethod')),
    method: signatureMethodOf(algorithmOf(method), trust, method),
    uri: attributeOf(reference, 'URI'),
    transform: transformOf(reference),
    hash: digestMethodOf(algorithmOf(part(reference, 'DigestMethod')), trust),
    digest: bytesOf(reference, 'DigestValue'),
  };
}

/** `named` is the SHA-256 fingerprint of the certificate that the message claims. It only picks the words. */
export function untrustedSignature(trust: Trust, named?: string): Failure {
  const trusted = trust.keys.map(({ fingerprint256 }) => fingerprint256);
  return named !== undefined && trusted.includes(named)
    ? mismatch('saml_bad_signature', 'the signature was not made by the key that it names', trusted, named)
    : mismatch('saml_unknown_key', 'the signature was not made by any trusted key', trusted, named);
}

function checkPlacement(
  signature: Element,
  element: Element,
  uri: string | undefined,
  isRoot: boolean,
): void {
  const stray = signature.children.find(
    ({ ns, name }, index) => ns !== NS.signature || name !== SIGNATURE_PARTS[index],
  );
  if (stray) {
    throw mismatch('saml_signature_wrapping', 'the signature has a stray part', SIGNATURE_PARTS, stray.name);
  }
  const id = attributeOf(element, 'ID');
  if (uri === undefined ? !isRoot : id === undefined || uri !== `#${id}`) {
    const message = `the signature in ${element.name} is for something else`;
    throw mismatch('saml_signature_wrapping', message, `#${id ?? ''}`, uri);
  }
}

/** The signature that is a child of `element`; undefined if there is none. */
export function claimedSignature(
  source: Source,
  element: Element,
  strictness: Strictness,
): ClaimedSignature | undefined {
  const signature = childOf(element, NS.signature, 'Signature');
  if (!signature) return undefined;

  const signedInfo = part(signature, 'SignedInfo');
  const { uri, canonicalisation, method } = readSignedInfo(signedInfo, strictness);
  checkPlacement(signature, element, uri, element === source.root);
  const keyInfo = childOf(signature, NS.signature, 'KeyInfo');
  const size = keyInfo ? descendants(keyInfo).length : 0;
  if (size > MAX_KEY_INFO_ELEMENTS) {
    throw mismatch(
      'saml_malformed_signature',
      'the KeyInfo has too many elements',
      MAX_KEY_INFO_ELEMENTS,
      size,
    );
  }
  const named = descendants(signature).find((found) => is(found, NS.signature, 'X509Certificate'));
  return {
    signedInfo: source.canonicalApart(signedInfo, canonicalisation),
    value: bytesOf(signature, 'SignatureValue'),
    method,
    named: named && fingerprintOf(Buffer.from(named.text, 'base64')),
  };
}

/** Gives the trusted key that made the signature. */
export function checkSigner({ signedInfo, value, method, named }: ClaimedSignature, trust: Trust): KeyObject {
  const signer = trustedSigner(signedInfo, value, method, trust);
  if (!signer) throw untrustedSignature(trust, named);
  return signer.publicKey;
}

/**
 * Verifies the signature that is a child of `element`; undefined if there is none. The reference is never
 * looked up: the digest is always taken over `element`, so a signature vouches for its parent or for nothing.
 * Verify an outer element before one inside it.
 */
export function verifyEnveloped(source: Source, element: Element, trust: Trust): Signed | undefined {
  const claimed = claimedSignature(source, element, trust);
  if (!claimed) return undefined;
  const key = checkSigner(claimed, trust);

  const { transform, hash, digest, method } = readSignedInfo(
    parseCanonical(Buffer.from(claimed.signedInfo)),
    trust,
  );
  const signature = part(element, 'Signature');
  source.omit(signature);
  const bytes = source.canonical(element, transform);
  const actual = createHash(hash).update(bytes).digest();
  if (!actual.equals(digest)) {
    throw refusal('saml_digest_mismatch', `the ${element.name} was changed after it was signed`, {
      expected: digest.toString('base64'),
      received: actual.toString('base64'),
    });
  }
  // Last, so that only a document with a good signature reaches the second parser.
  confirmWithXmlCrypto({ xml: source.xml, path: source.pathOf(signature), key, method, bytes });
  return { bytes, sha1: hash === 'sha1' || method.hash === 'sha1' };
}
