import { constants, createHash, verify, type X509Certificate } from 'node:crypto';
import { attributeOf, childOf, textOf, type Element } from './element.ts';
import { NS } from './names.ts';
import { mismatch } from './refusal.ts';

const HASHES = ['sha1', 'sha224', 'sha256', 'sha384', 'sha512', 'sha3-256', 'sha3-384', 'sha3-512'] as const;

export type Hash = (typeof HASHES)[number];

export interface SignatureMethod {
  scheme: 'rsa' | 'pss' | 'ecdsa';
  hash: Hash;
  /** Of PSS, in bytes. Left out, it is the length of the hash. */
  saltLength?: number;
}

export interface Canonicalisation {
  mode: 'exclusive' | '1.0' | '1.1';
  comments?: boolean;
  /** Those that exclusive mode renders even where they are unused. */
  prefixes?: string[];
}

/** A certificate only carries a key: its dates and its issuer do not matter. */
export type TrustedKey = Pick<X509Certificate, 'publicKey' | 'fingerprint256'>;

/** Whose signatures count. */
export interface Trust {
  keys: TrustedKey[];
  rejectSHA1?: boolean;
}

export type Strictness = Pick<Trust, 'rejectSHA1'>;

export const ENVELOPED = 'http://www.w3.org/2000/09/xmldsig#enveloped-signature';
export const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';

// RFC 9231 lists these.
const MORE = 'http://www.w3.org/2001/04/xmldsig-more#';
const MORE_2007 = 'http://www.w3.org/2007/05/xmldsig-more#';
const MORE_2021 = 'http://www.w3.org/2021/04/xmldsig-more#';
export const PSS_WITH_PARAMETERS = `${MORE_2007}rsa-pss`;

export const DIGESTS: Readonly<Record<Hash, string>> = {
  sha1: 'http://www.w3.org/2000/09/xmldsig#sha1',
  sha224: `${MORE}sha224`,
  sha256: 'http://www.w3.org/2001/04/xmlenc#sha256',
  sha384: `${MORE}sha384`,
  sha512: 'http://www.w3.org/2001/04/xmlenc#sha512',
  'sha3-256': `${MORE_2007}sha3-256`,
  'sha3-384': `${MORE_2007}sha3-384`,
  'sha3-512': `${MORE_2007}sha3-512`,
};

/** In the form of a certificate's `fingerprint256`. */
export function fingerprintOf(der: Uint8Array): string {
  return createHash('sha256')
    .update(der)
    .digest('hex')
    .toUpperCase()
    .replace(/..(?!$)/g, '$&:');
}

export function rsaWith(hash: Hash): string {
  return hash === 'sha1' ? 'http://www.w3.org/2000/09/xmldsig#rsa-sha1' : `${MORE}rsa-${hash}`;
}

export const SIGNATURE_METHODS: ReadonlyMap<string, SignatureMethod> = new Map(
  HASHES.flatMap((hash): [string, SignatureMethod][] => {
    const pss: [string, SignatureMethod] = [`${MORE_2007}${hash}-rsa-MGF1`, { scheme: 'pss', hash }];
    return hash.startsWith('sha3-')
      ? [pss, [`${MORE_2021}ecdsa-${hash}`, { scheme: 'ecdsa', hash }]]
      : [pss, [rsaWith(hash), { scheme: 'rsa', hash }], [`${MORE}ecdsa-${hash}`, { scheme: 'ecdsa', hash }]];
  }),
);

const KEY_TYPES = { rsa: ['rsa'], pss: ['rsa', 'rsa-pss'], ecdsa: ['ec'] };

export const CANONICALISATIONS: ReadonlyMap<string, Canonicalisation> = new Map([
  [EXCLUSIVE, { mode: 'exclusive' }],
  [`${EXCLUSIVE}WithComments`, { mode: 'exclusive', comments: true }],
  ['http://www.w3.org/TR/2001/REC-xml-c14n-20010315', { mode: '1.0' }],
  ['http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments', { mode: '1.0', comments: true }],
  ['http://www.w3.org/2006/12/xml-c14n11', { mode: '1.1' }],
  ['http://www.w3.org/2006/12/xml-c14n11#WithComments', { mode: '1.1', comments: true }],
]);

function checkStrength(hash: Hash, uri: string | undefined, { rejectSHA1 }: Strictness): void {
  if (hash !== 'sha1' || !rejectSHA1) return;
  throw mismatch('saml_sha1_refused', 'SHA-1 is used, and rejectSHA1 is set', 'SHA-256 or stronger', uri);
}

/** RFC 9231, 2.3.9. Every parameter has a default, and the Redirect binding has no place for any. */
function pssMethodOf(element: Element | undefined, trust: Strictness): SignatureMethod {
  const parameters = childOf(element, MORE_2007, 'RSAPSSParams');
  const parameter = (name: string): Element | undefined => childOf(parameters, MORE_2007, name);
  const digestIn = (parent: Element | undefined): string | undefined =>
    attributeOf(childOf(parent, NS.signature, 'DigestMethod'), 'Algorithm');
  const digest = digestIn(parameters) ?? DIGESTS.sha256;
  const mask = parameter('MaskGenerationFunction');
  const salt = textOf(parameter('SaltLength'));

  // Node masks with the signature's own hash, and reads a negative length as "any".
  const expected = [`${MORE_2007}MGF1`, digest, '1'];
  const received = [attributeOf(mask, 'Algorithm'), digestIn(mask), textOf(parameter('TrailerField'))];
  if (
    received.some((value, at) => value !== undefined && value !== expected[at]) ||
    !/^\d{1,4}$/.test(salt ?? '0')
  ) {
    const given = [...received, salt].map((value) => value ?? null);
    throw mismatch(
      'saml_signature_algorithm',
      'these RSA-PSS parameters are not accepted',
      [...expected, 'a salt length'],
      given,
    );
  }
  return {
    scheme: 'pss',
    hash: digestMethodOf(digest, trust),
    saltLength: salt === undefined ? undefined : Number(salt),
  };
}

/** `element` is the SignatureMethod, where there is one. */
export function signatureMethodOf(
  uri: string | undefined,
  trust: Strictness,
  element?: Element,
): SignatureMethod {
  if (uri === PSS_WITH_PARAMETERS) return pssMethodOf(element, trust);
  const method = SIGNATURE_METHODS.get(uri ?? '');
  if (!method) {
    throw mismatch(
      'saml_signature_algorithm',
      'this kind of signature is not accepted',
      'RSA, RSA-PSS or ECDSA',
      uri,
    );
  }
  checkStrength(method.hash, uri, trust);
  return method;
}

export function digestMethodOf(uri: string | undefined, trust: Strictness): Hash {
  const hash = HASHES.find((candidate) => DIGESTS[candidate] === uri);
  if (!hash) throw mismatch('saml_digest_algorithm', 'this digest is not accepted', 'SHA-256 to 512', uri);
  checkStrength(hash, uri, trust);
  return hash;
}

/** The trusted key that made the signature, if any did. */
export function trustedSigner(
  data: Uint8Array,
  value: Uint8Array,
  { scheme, hash, saltLength = constants.RSA_PSS_SALTLEN_DIGEST }: SignatureMethod,
  trust: Trust,
): TrustedKey | undefined {
  // XML Signature says how ECDSA is encoded, but senders disagree about the Redirect binding.
  const encodings = scheme === 'ecdsa' ? (['ieee-p1363', 'der'] as const) : [undefined];
  const padding = scheme === 'pss' && { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength };
  return trust.keys.find(
    ({ publicKey: key }) =>
      KEY_TYPES[scheme].includes(key.asymmetricKeyType ?? '') &&
      encodings.some((dsaEncoding) => {
        try {
          return verify(hash, data, { key, dsaEncoding, ...padding }, value);
        } catch {
          return false;
        }
      }),
  );
}
