import type { X509Certificate } from 'node:crypto';
import { promisify } from 'node:util';
import type { EncryptOptions } from 'xml-encryption';
import { DIGESTS } from '../../connectors/kit/saml/algorithms.ts';
import { attributeOf, childOf, textOf, type Element } from '../../connectors/kit/saml/element.ts';
import { Markup, tag } from '../../connectors/kit/saml/markup.ts';
import type { Key } from '../../connectors/kit/saml/metadata.ts';
import { NS } from '../../connectors/kit/saml/names.ts';
import type { SamlApp } from './config.ts';

const XENC11 = 'http://www.w3.org/2009/xmlenc11#';

/** Best first. */
const CIPHERS = {
  'aes256-gcm': `${XENC11}aes256-gcm`,
  'aes128-gcm': `${XENC11}aes128-gcm`,
  'aes256-cbc': `${NS.encryption}aes256-cbc`,
  'aes128-cbc': `${NS.encryption}aes128-cbc`,
} as const;

const OAEP = `${NS.encryption}rsa-oaep-mgf1p`;
const OAEP_11 = `${XENC11}rsa-oaep`;

/** In the library's words. */
interface KeyTransport {
  keyEncryptionAlgorithm: string;
  keyEncryptionDigest?: string;
  keyEncryptionMgf?: string;
  keyEncryptionOaepParams?: string;
}

export interface Encryption {
  certificate: X509Certificate;
  cipher: EncryptOptions['encryptionAlgorithm'];
  transport: KeyTransport;
  /** Why the app may be unable to read it. */
  notice: string | undefined;
}

const algorithmOf = (element: Element | undefined): string | undefined => attributeOf(element, 'Algorithm');

/** Undefined unless it is RSA-OAEP with parameters that we can follow. */
function transportOf(method: Element): KeyTransport | undefined {
  const algorithm = algorithmOf(method);
  if (algorithm !== OAEP && algorithm !== OAEP_11) return undefined;
  const digest = algorithmOf(childOf(method, NS.signature, 'DigestMethod')) ?? DIGESTS.sha1;
  const hash = (['sha1', 'sha256', 'sha512'] as const).find((name) => DIGESTS[name] === digest);
  const mask = algorithm === OAEP_11 ? algorithmOf(childOf(method, XENC11, 'MGF')) : undefined;
  const masks = [1, 224, 256, 384, 512].map((bits) => `${XENC11}mgf1sha${bits}`);
  if (!hash || (mask !== undefined && !masks.includes(mask))) return undefined;
  return {
    keyEncryptionAlgorithm: algorithm,
    keyEncryptionDigest: hash,
    keyEncryptionMgf: mask,
    keyEncryptionOaepParams: textOf(childOf(method, NS.encryption, 'OAEPparams')),
  };
}

function encryptionTo(app: SamlApp, { certificate, methods }: Key): Encryption {
  const listed = methods.flatMap((method) => algorithmOf(method) ?? []);
  const cipher = app.encryptionAlgorithm
    ? CIPHERS[app.encryptionAlgorithm]
    : Object.values(CIPHERS).find((name) => listed.includes(name));
  const transports = methods.flatMap((method) => transportOf(method) ?? []);
  // Every library has the older form.
  const transport = transports.find((each) => each.keyEncryptionAlgorithm === OAEP) ?? transports[0];
  const unmet = listed.filter(
    (name) => (!cipher && /-(?:cbc|gcm)$/.test(name)) || (!transport && name.includes('#rsa')),
  );
  return {
    certificate,
    cipher: cipher ?? CIPHERS['aes256-gcm'],
    transport: transport ?? { keyEncryptionAlgorithm: OAEP },
    notice:
      app.encryptAssertion && unmet.length > 0
        ? `the app lists only ${unmet.join(', ')}, which Narthex does not use, so it may not read its assertions; turn on AES-GCM and RSA-OAEP at the app`
        : undefined,
  };
}

/** Undefined for an app with no RSA key. */
export function chooseEncryption(app: SamlApp, keys: Key[]): Encryption | undefined {
  const ways = keys
    .filter(({ certificate }) => certificate.publicKey.asymmetricKeyType === 'rsa')
    .map((key) => encryptionTo(app, key));
  return ways.find(({ notice }) => !notice) ?? ways[0];
}

export async function encryptAssertion(
  assertion: Markup,
  { certificate, cipher, transport }: Encryption,
): Promise<Markup> {
  const { encrypt } = await import('xml-encryption');
  const pem = certificate.toString();
  const encrypted = await promisify(encrypt)(assertion.xml, {
    pem,
    rsa_pub: pem,
    // The library's types lack what XML Encryption 1.1 added.
    ...(transport as Pick<EncryptOptions, 'keyEncryptionAlgorithm'>),
    encryptionAlgorithm: cipher,
    // The library counts CBC as insecure. Only the app's or the operator's choice leads to it.
    disallowEncryptionWithInsecureAlgorithm: false,
    warnInsecureAlgorithm: false,
  });
  return tag('saml:EncryptedAssertion', {}, new Markup(encrypted.trim()));
}
