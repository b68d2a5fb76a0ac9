import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions, createSecureContext } from 'node:tls';
import { messageOf } from '../../../connectors/failure.ts';
import { readCertificates } from '../../../connectors/kit/certificates.ts';
import { decodeText, readConfigFile } from '../../../connectors/kit/config-files.ts';
import type { LoadedFile } from '../../../connectors/kit/fields.ts';
import { readTrustedRoots } from '../../outbound/trust-store.ts';
import type { PostgresConfig } from './config.ts';

type Ssl = PostgresConfig['ssl'];

function authoritiesOf({ caFile }: Ssl, env: NodeJS.ProcessEnv): string[] | undefined {
  const path = env.PGSSLROOTCERT;
  if (caFile || !path) return caFile?.map(String);
  return path === 'system' ? readTrustedRoots(env) : readCertificates(path).map(String);
}

function pemOf(given: LoadedFile | undefined, fallback: string | undefined): string | undefined {
  const bytes = given?.bytes ?? (fallback ? readConfigFile(fallback) : undefined);
  return bytes && decodeText(bytes);
}

/** The modes mean what they do to Dex's driver, which is not what they mean to `pg`. */
export function tlsOf(ssl: Ssl, env: NodeJS.ProcessEnv, host: string): ConnectionOptions | false {
  if (ssl.mode === 'disable') return false;
  const authorities = authoritiesOf(ssl, env);
  const verifies = ssl.mode !== 'require' || authorities !== undefined;
  const ca = authorities ?? (verifies ? readTrustedRoots(env) : []);
  const [cert, key] = [pemOf(ssl.certFile, env.PGSSLCERT), pemOf(ssl.keyFile, env.PGSSLKEY)];
  if (!cert !== !key) {
    throw new Error('a client certificate needs its key; set both ssl.certFile and ssl.keyFile, or neither');
  }
  try {
    return {
      // As in Go, the CA need not be a root.
      secureContext: createSecureContext({ ca, cert, key, allowPartialTrustChain: true }),
      servername: isIP(host) ? undefined : host,
      rejectUnauthorized: verifies,
      checkServerIdentity: (_, certificate) =>
        ssl.mode === 'verify-full' ? checkServerIdentity(host, certificate) : undefined,
    };
  } catch (error) {
    const advice =
      'ssl.certFile and ssl.keyFile must be a certificate and its key, in PEM with no passphrase';
    throw new Error(`${advice} (${messageOf(error)})`, { cause: error });
  }
}
