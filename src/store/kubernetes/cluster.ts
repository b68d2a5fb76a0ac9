import { readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { decodeJwt } from 'jose';

/** Where the API server is, and how to be known there. */
export interface Cluster {
  server: string;
  namespace: string;
  ca?: Buffer;
  insecure?: boolean;
  cert?: Buffer;
  key?: Buffer;
  /** The Authorization header, as its source has it at this moment. */
  readAuthorization(): string | undefined;
}

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

export const readLine = (path: string): string => readFileSync(path, 'utf8').trim();

function legacyNamespaceOf(token: string): string | undefined {
  try {
    const claim = decodeJwt(token)['kubernetes.io/serviceaccount/namespace'];
    return typeof claim === 'string' ? claim : undefined;
  } catch {
    return undefined;
  }
}

/** The cluster that this pod runs in. The namespace is sought in Dex's order. */
export function ownCluster(env: NodeJS.ProcessEnv, account = SERVICE_ACCOUNT): Cluster {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  if (!host || !port) {
    throw new Error(
      'KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT are not both set; outside a pod, use kubeConfigFile',
    );
  }
  const readToken = (): string => readLine(join(account, 'token'));
  return {
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    namespace:
      env.KUBERNETES_POD_NAMESPACE || legacyNamespaceOf(readToken()) || readLine(join(account, 'namespace')),
    ca: readFileSync(join(account, 'ca.crt')),
    readAuthorization: () => `Bearer ${readToken()}`,
  };
}
