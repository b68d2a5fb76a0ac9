import { createPrivateKey, KeyObject, randomBytes, webcrypto, X509Certificate } from 'node:crypto';
import { z } from 'zod';
import type { ConnectorMemory } from '../../connector.ts';

export interface KeyPair {
  key: KeyObject;
  certificate: X509Certificate;
}

const pemsSchema = z.object({ key: z.string(), certificate: z.string() });

type KeyPairPems = z.output<typeof pemsSchema>;

const DAY = 86_400_000;
const STORED_AS = 'key-pair';
const RSA = {
  name: 'RSASSA-PKCS1-v1_5',
  hash: 'SHA-256',
  modulusLength: 2048,
  publicExponent: new Uint8Array([1, 0, 1]),
};

/** An RSA key with a self-signed certificate for ten years. */
export async function makeKeyPair(commonName: string, now: number): Promise<KeyPairPems> {
  await import('reflect-metadata');
  const { X509CertificateGenerator } = await import('@peculiar/x509');
  const keys = await webcrypto.subtle.generateKey(RSA, true, ['sign', 'verify']);
  const certificate = await X509CertificateGenerator.createSelfSigned({
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    // X.509 allows a common name of 64 characters.
    name: [{ CN: [commonName.slice(0, 64)] }],
    notBefore: new Date(now - DAY),
    notAfter: new Date(now + 3650 * DAY),
    signingAlgorithm: RSA,
    keys,
  });
  return {
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
    certificate: certificate.toString('pem'),
  };
}

/** What is wrong with a key and a certificate from the config, if anything. */
export function keyPairProblem(
  keyPem: string,
  certificate: X509Certificate,
): { of: 'key' | 'certificate'; message: string } | undefined {
  let key: KeyObject;
  try {
    key = createPrivateKey(keyPem);
  } catch {
    return {
      of: 'key',
      message: 'this is not a private key; give unencrypted PEM, or its path in the ...File form',
    };
  }
  if (key.asymmetricKeyType !== 'rsa' || (key.asymmetricKeyDetails?.modulusLength ?? 0) < 2048) {
    return {
      of: 'key',
      message: 'this key is too weak or of another kind; use an RSA key of 2048 bits or more',
    };
  }
  if (certificate.checkPrivateKey(key)) return undefined;
  return {
    of: 'certificate',
    message: 'this certificate is for another key; give the one made from this key',
  };
}

export function readKeyPair({ key, certificate }: KeyPairPems): KeyPair {
  return { key: createPrivateKey(key), certificate: new X509Certificate(certificate) };
}

export async function findKeyPair(memory: Pick<ConnectorMemory, 'get'>): Promise<KeyPair | undefined> {
  const stored = await memory.get(STORED_AS);
  return stored === undefined ? undefined : readKeyPair(pemsSchema.parse(stored));
}

/** Makes the pair on first use. Replicas that race end up with the same one. */
export async function storedKeyPair(
  memory: Pick<ConnectorMemory, 'get' | 'setIfAbsent'>,
  commonName: string,
  now: number,
): Promise<KeyPair> {
  const stored = await findKeyPair(memory);
  if (stored) return stored;
  const made = await makeKeyPair(commonName, now);
  return (await memory.setIfAbsent(STORED_AS, made))
    ? readKeyPair(made)
    : storedKeyPair(memory, commonName, now);
}
