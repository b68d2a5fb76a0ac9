import { constants, createHash, createVerify, type KeyLike, type KeyObject } from 'node:crypto';
import type { HashAlgorithm, SignatureAlgorithm } from 'xml-crypto';
import { DIGESTS, PSS_WITH_PARAMETERS, SIGNATURE_METHODS, type SignatureMethod } from '../algorithms.ts';

// Every digest and signature method that we accept, in the form that xml-crypto registers. It uses its own where
// it has one. They share names with our verifier and no code, so that one mistake cannot pass both.

type Registry<Algorithm> = Readonly<Record<string, new () => Algorithm>>;

export const HASH_ALGORITHMS: Registry<HashAlgorithm> = Object.fromEntries(
  Object.entries(DIGESTS).map(([hash, uri]) => [
    uri,
    class {
      getAlgorithmName = (): string => uri;
      getHash = (xml: string): string => createHash(hash).update(xml).digest('base64');
    },
  ]),
);

function holds(method: SignatureMethod, signedInfo: string, key: KeyObject, value: string): boolean {
  const { scheme, hash, saltLength = constants.RSA_PSS_SALTLEN_DIGEST } = method;
  const verifies = (options: object): boolean => {
    try {
      return createVerify(hash)
        .update(signedInfo)
        .verify({ key, ...options }, value, 'base64');
    } catch {
      return false;
    }
  };
  if (scheme === 'ecdsa') return verifies({ dsaEncoding: 'ieee-p1363' }) || verifies({ dsaEncoding: 'der' });
  return verifies(scheme === 'pss' ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : {});
}

function signatureAlgorithm(uri: string, method: SignatureMethod): new () => SignatureAlgorithm {
  return class {
    getAlgorithmName = (): string => uri;
    verifySignature = (signedInfo: string, key: KeyLike, value: string): boolean =>
      holds(method, signedInfo, key as KeyObject, value);
    getSignature(): never {
      throw new Error(`${uri} is registered only to verify`);
    }
  };
}

const NAMED_METHODS: Registry<SignatureAlgorithm> = Object.fromEntries(
  [...SIGNATURE_METHODS].map(([uri, method]) => [uri, signatureAlgorithm(uri, method)]),
);

/** xml-crypto hands an algorithm no parameters, so those of RSA-PSS come from the method that we read. */
export function signatureAlgorithms(method: SignatureMethod): Registry<SignatureAlgorithm> {
  if (method.scheme !== 'pss') return NAMED_METHODS;
  return { ...NAMED_METHODS, [PSS_WITH_PARAMETERS]: signatureAlgorithm(PSS_WITH_PARAMETERS, method) };
}
