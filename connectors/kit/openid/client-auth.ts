import { createHash, createPrivateKey, type KeyObject, randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { type JWTHeaderParameters, SignJWT } from 'jose';
import { Failure, messageOf } from '../../failure.ts';
import type { Credentials } from './credential-keys.ts';

const ASSERTION_TYPE = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
const ASSERTION_LIFETIME_SECONDS = 300;

export type SecretPlace = 'header' | 'body';

export interface ClientProof {
  headers?: Record<string, string>;
  fields?: Record<string, string>;
}

async function readAssertion(path: string): Promise<string> {
  try {
    return (await readFile(path, 'utf8')).trim();
  } catch (error) {
    throw new Failure('upstream', 'oidc_no_assertion', `clientAssertion cannot be read: ${messageOf(error)}`);
  }
}

function assertionHeader(
  key: KeyObject,
  { clientCertificate }: Credentials,
  url: string,
): JWTHeaderParameters {
  const header = { alg: key.asymmetricKeyType === 'rsa' ? 'RS256' : 'ES256', typ: 'JWT' };
  const [certificate] = clientCertificate ?? [];
  if (!certificate) return header;
  const thumbprint = (hash: string): string => createHash(hash).update(certificate.raw).digest('base64url');
  // Entra asks for PSS and SHA-256. ADFS knows only the older pair.
  const forEntra = header.alg === 'RS256' && url.endsWith('/oauth2/v2.0/token');
  return {
    ...header,
    'x5t#S256': thumbprint('sha256'),
    ...(forEntra ? { alg: 'PS256' } : { x5t: thumbprint('sha1') }),
  };
}

/** Proves to a provider's endpoint that a call is ours. An assertion goes before a secret. */
export class ClientAuth {
  readonly #key: KeyObject | undefined;

  constructor(
    private readonly credentials: Credentials,
    private readonly now: () => number,
  ) {
    this.#key = credentials.clientKey ? createPrivateKey(credentials.clientKey) : undefined;
  }

  get usesSecret(): boolean {
    const { clientSecret, clientAssertion } = this.credentials;
    return Boolean(clientSecret) && !clientAssertion && !this.#key;
  }

  async proof(url: string, place: SecretPlace): Promise<ClientProof> {
    const { clientID, clientSecret, clientAssertion } = this.credentials;
    const assertion = clientAssertion ? await readAssertion(clientAssertion) : await this.#sign(url);
    if (assertion !== undefined) {
      const fields = { client_assertion_type: ASSERTION_TYPE, client_assertion: assertion };
      return { fields: { client_id: clientID, ...fields } };
    }
    if (!clientSecret) return { fields: { client_id: clientID } };
    if (place === 'body') return { fields: { client_id: clientID, client_secret: clientSecret } };
    const pair = `${encodeURIComponent(clientID)}:${encodeURIComponent(clientSecret)}`;
    return { headers: { authorization: `Basic ${btoa(pair)}` } };
  }

  /** The audience is the very address called, so a provider cannot have us sign for another's. */
  #sign(url: string): Promise<string> | undefined {
    if (!this.#key) return undefined;
    const { clientID } = this.credentials;
    const iat = Math.floor(this.now() / 1000);
    const times = { iat, nbf: iat, exp: iat + ASSERTION_LIFETIME_SECONDS };
    return new SignJWT({ iss: clientID, sub: clientID, aud: url, jti: randomUUID(), ...times })
      .setProtectedHeader(assertionHeader(this.#key, this.credentials, url))
      .sign(this.#key);
  }
}
