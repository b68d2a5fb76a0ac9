import { createCipheriv, createHash } from 'node:crypto';
import { pick, TEXT_MUTATIONS } from './text-mutations.ts';

const splice = (bytes, at, length, added = Buffer.alloc(0)) =>
  Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + length)]);
const placeIn = (bytes, n) => n % (bytes.length || 1);

const BYTE_MUTATIONS = {
  flipBit: (bytes, a, b) =>
    splice(bytes, placeIn(bytes, a), 1, Buffer.of(bytes[placeIn(bytes, a)] ^ (1 << (b % 8)))),
  setByte: (bytes, a, b) => splice(bytes, placeIn(bytes, a), 1, Buffer.of(b)),
  addByte: (bytes, a, b) => splice(bytes, placeIn(bytes, a), 0, Buffer.of(b)),
  dropBytes: (bytes, a, b) => splice(bytes, placeIn(bytes, a), pick([1, 2, 16, 32, 1 + (b % 200)], b)),
  copyBytes: (bytes, a, b) =>
    splice(bytes, placeIn(bytes, a), 0, bytes.subarray(placeIn(bytes, b)).subarray(0, 16)),
  truncate: (bytes, a) => bytes.subarray(0, placeIn(bytes, a)),
};

const ENCODINGS = {
  'UTF-8 with a mark': (xml) => Buffer.from(`\ufeff${xml}`),
  'UTF-16LE': (xml) => Buffer.from(xml, 'utf16le'),
  'UTF-16BE with a mark': (xml) => Buffer.from(`\ufeff${xml}`, 'utf16le').swap16(),
  'Latin-1': (xml) => Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${xml}`, 'latin1'),
};

/** The last one is the assertion's. The one before it is the wrapped key. */
const CIPHER_TEXT = /(?<=<e:CipherValue>)[^<]+(?=<\/e:CipherValue><\/e:CipherData><\/e:EncryptedData>)/;
const RESPONSE_SIGNATURE = /<ds:Signature .*?<\/ds:Signature>/s;

/** Chooses by the seed and the index alone, and notes each choice. */
class Chooser {
  steps = [];
  #random;
  #used = 0;

  constructor(seed, index) {
    this.#random = createHash('shake256', { outputLength: 128 }).update(`${seed} ${index}`).digest();
  }

  number = () => this.#random.readUInt32BE(4 * this.#used++) >>> 1;
  oneIn = (count) => this.number() % count === 0;

  apply(changes, input) {
    const name = pick(Object.keys(changes), this.number());
    this.steps.push(name);
    return changes[name](input, this.number(), this.number());
  }
}

/** One to three changes. */
function mutatedBytes(original, choose) {
  if (choose.oneIn(5)) return choose.apply(BYTE_MUTATIONS, Buffer.from(original));
  let xml = original;
  for (let left = pick([1, 1, 1, 2, 2, 3], choose.number()); left > 0; left--) {
    xml = choose.apply(TEXT_MUTATIONS, xml);
  }
  return choose.oneIn(16) ? choose.apply(ENCODINGS, xml) : Buffer.from(xml);
}

/** Anyone can encrypt to a public key. Keeping the content key and its IV keeps the result repeatable. */
function encryptedAgain(plain, cipherText, { cipher, contentKey }) {
  const gcm = cipher.endsWith('gcm');
  const iv = cipherText.subarray(0, gcm ? 12 : 16);
  const aes = createCipheriv(cipher, Buffer.from(contentKey, 'base64'), iv);
  return Buffer.concat([iv, aes.update(plain), aes.final(), ...(gcm ? [aes.getAuthTag()] : [])]);
}

function mutatedUnderEncryption({ xml, encryption }, choose) {
  const cipherText = Buffer.from(CIPHER_TEXT.exec(xml)[0], 'base64');
  const inPlain = !choose.oneIn(4);
  choose.steps.push(inPlain ? 'in the plain text' : 'in the cipher text');
  const changed = inPlain
    ? encryptedAgain(mutatedBytes(encryption.plain, choose), cipherText, encryption)
    : choose.apply(BYTE_MUTATIONS, cipherText);
  // A signature around the cipher text would refuse every change before it is decrypted.
  const envelope = choose.oneIn(4) ? xml : xml.replace(RESPONSE_SIGNATURE, '');
  if (envelope !== xml) choose.steps.push("without the response's signature");
  return Buffer.from(envelope.replace(CIPHER_TEXT, changed.toString('base64')));
}

/** The same bytes for the same message, seed and index. They always differ from the message. */
export function mutate(message, seed, index) {
  for (let attempt = 0; ; attempt++) {
    const choose = new Chooser(seed, `${index} ${attempt}`);
    const bytes =
      message.encryption && !choose.oneIn(3)
        ? mutatedUnderEncryption(message, choose)
        : mutatedBytes(message.xml, choose);
    if (!bytes.equals(Buffer.from(message.xml))) return { bytes, steps: choose.steps };
  }
}
