import { createPrivateKey, type X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { certificates, secret, text } from '../fields.ts';

/** The ways in which we prove to a token endpoint who we are. */
export const credentialKeys = {
  clientID: text().describe('The client id that the identity provider gave Narthex.'),
  clientSecret: secret().optional().describe('The client secret that the identity provider gave Narthex.'),
  clientAssertion: text()
    .optional()
    .describe('Path of a file holding a JWT to send instead of a secret. Read again for each call.'),
  clientKey: secret()
    .optional()
    .describe('An RSA or P-256 private key in PEM, to sign client assertions instead of sending a secret.'),
  clientCertificate: certificates().optional().describe('The certificate of clientKey. Entra needs it.'),
};

export interface Credentials {
  clientID: string;
  clientSecret?: string;
  clientAssertion?: string;
  clientKey?: string;
  clientCertificate?: X509Certificate[];
}

export const rootCAsKey = z
  .array(certificates())
  .default([])
  .describe("CAs to trust besides the system's: each a path, PEM or base64 of PEM.");

export function addConfigError(context: z.RefinementCtx, path: string[], message: string): void {
  context.addIssue({ code: 'custom', path, message });
}

function keyProblem(pem: string, certificate: X509Certificate | undefined): string | undefined {
  try {
    const key = createPrivateKey(pem);
    const { modulusLength = 0, namedCurve } = key.asymmetricKeyDetails ?? {};
    if (key.asymmetricKeyType === 'rsa' ? modulusLength < 2048 : namedCurve !== 'prime256v1') {
      return 'this kind of key cannot sign client assertions; use RSA of 2048 bits or more, or P-256';
    }
    if (certificate?.checkPrivateKey(key) === false) {
      return 'this key does not belong to clientCertificate; use the pair that was made together';
    }
    return undefined;
  } catch {
    return 'this is not a private key; give unencrypted PEM, or its path as clientKeyFile';
  }
}

export function checkCredentials(config: Partial<Credentials>, context: z.RefinementCtx): void {
  const { clientKey, clientCertificate } = config;
  if (clientKey === undefined) {
    if (clientCertificate)
      addConfigError(context, ['clientCertificate'], 'its key is missing; add clientKeyFile');
    return;
  }
  if (config.clientAssertion) {
    addConfigError(context, ['clientKey'], 'clientAssertion is set too; keep only one of them');
  }
  const problem = keyProblem(clientKey, clientCertificate?.[0]);
  if (problem) addConfigError(context, ['clientKey'], problem);
}

/** Entra has no clients without credentials, and finds a key by its certificate. */
export function checkEntraCredentials(config: Credentials, context: z.RefinementCtx): void {
  checkCredentials(config, context);
  if (!(config.clientSecret ?? config.clientAssertion ?? config.clientKey)) {
    addConfigError(
      context,
      ['clientSecret'],
      'Entra needs a credential; set clientSecret, clientAssertion or clientKey',
    );
  }
  if (config.clientKey && !config.clientCertificate) {
    addConfigError(context, ['clientKey'], 'Entra finds a key by its certificate; add clientCertificate');
  }
  const keyType = config.clientCertificate?.[0]?.publicKey.asymmetricKeyType ?? 'rsa';
  if (keyType !== 'rsa')
    addConfigError(context, ['clientCertificate'], 'Entra takes RSA keys only; make an RSA pair');
}
