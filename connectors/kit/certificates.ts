import { X509Certificate } from 'node:crypto';
import { decodeText, readConfigFile } from './config-files.ts';

const DER_SEQUENCE = 0x30;
const PEM_START = '-----BEGIN';

const isBase64 = (text: string): boolean => /^(?:MI|LS0t|[\w+/]{200})[\w+/=\s-]*$/.test(text);

/** Whether `source` holds certificates itself, rather than naming a file. */
export function isInline(source: string): boolean {
  const text = source.trim();
  return (
    text.includes(PEM_START) || text.startsWith('LS0t') || (text.length > 200 && /^[\w+/=\s]+$/.test(text))
  );
}

const isDer = ([tag, length = 0]: Buffer): boolean => tag === DER_SEQUENCE && length > 0x80;

function fromDer(bytes: Buffer): X509Certificate {
  try {
    return new X509Certificate(bytes);
  } catch (error) {
    throw new Error('this certificate is damaged or cut short; copy it again, whole', { cause: error });
  }
}

function fromPem(text: string): X509Certificate[] {
  const blocks = [...text.matchAll(/-----BEGIN CERTIFICATE-----([^-]*)/g)];
  if (blocks.length === 0) {
    const found = text.includes('PRIVATE KEY') ? 'a private key' : 'PEM of another kind';
    throw new Error(`this is ${found}; give the text that starts with -----BEGIN CERTIFICATE-----`);
  }
  // Copying out of JSON leaves \n as two characters.
  return blocks.map(([, body = '']) => fromDer(Buffer.from(body.replace(/\\[rn]/g, ''), 'base64')));
}

function fromBytes(bytes: Buffer): X509Certificate[] {
  if (isDer(bytes)) return [fromDer(bytes)];
  const text = decodeText(bytes).trim();
  if (text.includes(PEM_START)) return fromPem(text);
  if (isBase64(text)) return fromBytes(Buffer.from(text, 'base64'));
  throw new Error(
    'this is not a certificate; give PEM, DER, base64 of PEM, or the text between the PEM lines',
  );
}

/** `source` is a path or the content: PEM, DER, base64 of PEM, or a bare body. */
export function readCertificates(source: string): X509Certificate[] {
  return fromBytes(isInline(source) ? Buffer.from(source) : readConfigFile(source));
}
