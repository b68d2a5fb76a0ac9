import { createDecipheriv, type CipherGCMTypes, type KeyObject } from 'node:crypto';
import { Failure } from '../../failure.ts';
import { attributeOf, childOf, childrenOf, is, type Element } from '../../kit/saml/element.ts';
import { Markup, tag } from '../../kit/saml/markup.ts';
import { NS } from '../../kit/saml/names.ts';
import { parseXml } from '../../kit/saml/parse.ts';
import { mismatch, refusal } from '../../kit/saml/refusal.ts';
import { withoutDeclaration } from '../../kit/saml/xml-text.ts';
import { CONTENT_CIPHERS, KEY_CIPHERS } from '../ciphers.ts';

/** Each costs an RSA operation. An IdP sends one for each of our keys that it knows. */
const MAX_WRAPPED_KEYS = 4;
/** RSA of 16,384 bits needs two thirds of this. */
const MAX_WRAPPED_KEY_CHARACTERS = 4608;

/**
 * CBC lets a sender who can tell faults apart read the plain text, so every fault between decrypting and
 * verifying looks the same. Only a signature's fault is named, in the log: the XML was whole by then.
 */
export function decryptionFailure(error?: unknown): Failure {
  const named =
    error instanceof Failure &&
    /^saml_(?:unknown_key|unsigned|sha1_refused|verifiers_disagree)$/.test(error.code);
  const message =
    'the encrypted part cannot be read and verified; does the IdP have our current certificate?';
  return refusal('saml_decryption_failed', message, named ? { reason: error.code, ...error.fields } : {});
}

const methodOf = (encrypted: Element | undefined): Element | undefined =>
  childOf(encrypted, NS.encryption, 'EncryptionMethod');

const algorithmOf = (encrypted: Element | undefined): string =>
  attributeOf(methodOf(encrypted), 'Algorithm') ?? '';

const cipherValueOf = (encrypted: Element | undefined): string =>
  childOf(childOf(encrypted, NS.encryption, 'CipherData'), NS.encryption, 'CipherValue')?.text ?? '';

const dataIn = (holder: Element): Element | undefined => childOf(holder, NS.encryption, 'EncryptedData');

function refusedCipher(accepted: string[], encrypted: Element): Failure {
  return mismatch(
    'saml_encryption_algorithm',
    'this cipher is not accepted',
    accepted,
    algorithmOf(encrypted) || undefined,
  );
}

export function usesCbc(holder: Element): boolean {
  return algorithmOf(dataIn(holder)).endsWith('-cbc');
}

/** The library picks elements by local name, so it is shown only the ones that were checked here. */
function keyInfoOf(wrapped: Element): string {
  const options = methodOf(wrapped)?.children.map((option) =>
    tag(option.name, { Algorithm: attributeOf(option, 'Algorithm') }, option.text),
  );
  const method = tag('EncryptionMethod', { Algorithm: algorithmOf(wrapped) }, options);
  const data = tag('CipherData', {}, tag('CipherValue', {}, cipherValueOf(wrapped).replace(/\s/g, '')));
  return tag('KeyInfo', {}, tag('EncryptedKey', {}, method, data)).xml;
}

/** The wrapped keys that may be for us, whether they are inside the data or beside it. */
export function wrappedKeysOf(holder: Element): string[] {
  const encrypted = dataIn(holder);
  if (!encrypted) throw decryptionFailure();
  if (!CONTENT_CIPHERS.includes(algorithmOf(encrypted))) throw refusedCipher(CONTENT_CIPHERS, encrypted);
  const keys = [childOf(encrypted, NS.signature, 'KeyInfo'), holder].flatMap((parent) =>
    childrenOf(parent, NS.encryption, 'EncryptedKey'),
  );
  // Another recipient's may use a cipher that we do not.
  const accepted = keys.filter((wrapped) => KEY_CIPHERS.includes(algorithmOf(wrapped)));
  if (keys[0] && accepted.length === 0) throw refusedCipher(KEY_CIPHERS, keys[0]);
  return accepted
    .slice(0, MAX_WRAPPED_KEYS)
    .map(keyInfoOf)
    .filter(({ length }) => length <= MAX_WRAPPED_KEY_CHARACTERS);
}

export async function contentKeyOf(wrappedKeys: string[], key: KeyObject | undefined): Promise<Buffer> {
  if (!key) throw decryptionFailure();
  const { decryptKeyInfo } = (await import('xml-encryption')).default;
  const options = { key: key.export({ type: 'pkcs8', format: 'pem' }) };
  for (const wrapped of wrappedKeys) {
    try {
      return decryptKeyInfo(wrapped, options);
    } catch {
      // It is for another key.
    }
  }
  throw decryptionFailure();
}

/** XML Encryption 1.1, 5.2.2 and 5.2.4. */
function deciphered(algorithm: string, key: Buffer, bytes: Buffer): Buffer {
  const name = algorithm.replace(/.*#aes/, 'aes-');
  if (name.endsWith('-gcm')) {
    const gcm = createDecipheriv(name as CipherGCMTypes, key, bytes.subarray(0, 12), { authTagLength: 16 });
    gcm.setAuthTag(bytes.subarray(-16));
    return Buffer.concat([gcm.update(bytes.subarray(12, -16)), gcm.final()]);
  }
  // Only the last byte of the padding is fixed.
  const cbc = createDecipheriv(name, key, bytes.subarray(0, 16)).setAutoPadding(false);
  const padded = Buffer.concat([cbc.update(bytes.subarray(16)), cbc.final()]);
  const padding = padded.at(-1) ?? 0;
  if (padding < 1 || padding > 16) throw new RangeError('bad padding');
  return padded.subarray(0, -padding);
}

/** Not by the library, which reads all bytes that are not UTF-8 as one character, and so two ids as one. */
function plainTextOf(encrypted: Element | undefined, key: Buffer): string {
  try {
    const bytes = deciphered(algorithmOf(encrypted), key, Buffer.from(cipherValueOf(encrypted), 'base64'));
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    throw decryptionFailure();
  }
}

/** The plain text, inside an element that declares the prefixes which it may inherit from `holder`. */
export async function decryptedXml(holder: Element, key: KeyObject | undefined): Promise<string> {
  const plain = plainTextOf(dataIn(holder), await contentKeyOf(wrappedKeysOf(holder), key));
  const declarations = Object.fromEntries(
    Object.entries(holder.namespaces).map(([prefix, name]) => [prefix ? `xmlns:${prefix}` : 'xmlns', name]),
  );
  return tag('decrypted', declarations, new Markup(withoutDeclaration(plain))).xml;
}

export function soleContent(wrapper: Element, name: string): Element {
  const [content, ...others] = wrapper.children;
  if (!content || others.length > 0 || !is(content, NS.assertion, name)) throw decryptionFailure();
  return content;
}

/** For an EncryptedID or an EncryptedAttribute that a verified signature covers. */
export async function decryptElement(
  holder: Element,
  name: string,
  key: KeyObject | undefined,
): Promise<Element> {
  return soleContent(parseXml(await decryptedXml(holder, key)), name);
}
