import { z } from 'zod';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readConfigFile } from '../../connectors/kit/config-files.ts';
import { file } from '../../connectors/kit/fields.ts';
import { expiryNotice } from '../../connectors/kit/saml/expiry.ts';
import type { Problem } from '../config/finding.ts';
import { error, warning } from '../config/finding.ts';

/** The keys of a listener that can speak TLS. */
export const tlsKeys = {
  tlsCert: file().optional().describe('PEM file with the certificate and its chain.'),
  tlsKey: file().optional().describe("PEM file with the certificate's private key."),
  tlsMinVersion: z.enum(['1.2', '1.3']).default('1.2').describe('The oldest TLS version to accept.'),
  tlsMaxVersion: z.enum(['1.2', '1.3']).default('1.3').describe('The newest TLS version to offer.'),
};

type UnparsedTls = z.input<z.ZodObject<typeof tlsKeys>> & { tlsClientCA?: string };

/** Undefined if the file is not what `parse` takes. Null if there is none to read, which is reported already. */
function fromPem<Value>(path: string | undefined, parse: (pem: string) => Value): Value | undefined | null {
  let pem: string;
  try {
    if (path === undefined) return null;
    pem = readConfigFile(path).toString();
  } catch {
    return null;
  }
  try {
    return parse(pem);
  } catch {
    return undefined;
  }
}

const NOT_PEM = 'this file holds no PEM certificate; convert it with: openssl x509 -in FILE -out FILE.pem';

export function* tlsProblems(section: string, keys: UnparsedTls, needed: boolean): Generator<Problem> {
  for (const key of ['tlsCert', 'tlsKey'] as const) {
    if (needed && !keys[key])
      yield error([section, key], `TLS needs a certificate and its key; set ${section}.${key}`);
  }
  if (keys.tlsMinVersion === '1.3' && keys.tlsMaxVersion === '1.2') {
    yield error([section, 'tlsMinVersion'], 'this is above tlsMaxVersion; lower it, or raise that');
  }
  const certificate = fromPem(keys.tlsCert, (pem) => new X509Certificate(pem));
  const key = fromPem(keys.tlsKey, createPrivateKey);
  if (certificate === undefined) yield error([section, 'tlsCert'], NOT_PEM);
  if (key === undefined)
    yield error([section, 'tlsKey'], 'this file holds no private key; give unencrypted PEM');
  if (certificate && key && !certificate.checkPrivateKey(key)) {
    yield error(
      [section, 'tlsKey'],
      'this key does not belong to the first certificate in tlsCert; give the pair that was made together',
    );
  }
  const notice = certificate && expiryNotice(certificate, Date.now());
  if (notice) yield warning([section, 'tlsCert'], `${notice}; renew it`);
  if (fromPem(keys.tlsClientCA, (pem) => new X509Certificate(pem)) === undefined) {
    yield error([section, 'tlsClientCA'], NOT_PEM);
  }
}
