import { compactVerify, createLocalJWKSet, decodeProtectedHeader, errors, type JWK } from 'jose';
import { z } from 'zod';
import type { ConnectorContext } from '../../connector.ts';
import { Failure, messageOf } from '../../failure.ts';
import type { HttpClient } from '../../services.ts';
import { type Discovery, endpointOf } from './discovery.ts';
import { CachedDocument, readDocument } from './published-document.ts';
import { type JsonObject, parseClaims } from './json.ts';
import { mismatch } from './mismatch.ts';

const LIFETIME_MS = 10 * 60_000;
const RELOAD_PAUSE_MS = 10_000;
const MAX_KEYS = 100;
/** Room for a chain of certificates. jose parses a header of any size. */
const MAX_HEADER_LENGTH = 64 * 1024;

const ASYMMETRIC = 'RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519'.split(' ');

const keySetSchema = z.object({
  keys: z.array(z.looseObject({ kid: z.string().optional(), issuer: z.string().optional() })).max(MAX_KEYS),
});

interface KeySet {
  keys: z.output<typeof keySetSchema>['keys'];
  select: ReturnType<typeof createLocalJWKSet>;
}

export interface SignedClaims {
  claims: JsonObject;
  /** Entra publishes one key set for many issuers, and says which of them each key speaks for. */
  keyIssuer: string | undefined;
}

const malformed = (problem: string): Failure =>
  new Failure('refused', 'oidc_malformed_token', `the token is not a signed JWT: ${problem}`);

const announcedAlgorithms = (discovery: Discovery): string[] =>
  discovery.id_token_signing_alg_values_supported.filter((name) => ASYMMETRIC.includes(name));

/** The public-key algorithms that the provider announces, or all if it announces none. */
export function acceptedAlgorithms(discovery: Discovery): string[] {
  const announced = announcedAlgorithms(discovery);
  return announced.length > 0 ? announced : ASYMMETRIC;
}

function checkedHeader(token: string, discovery: Discovery): { kid?: string } {
  if (token.indexOf('.') > MAX_HEADER_LENGTH)
    throw malformed(`its header has over ${MAX_HEADER_LENGTH} characters`);
  let header;
  try {
    header = decodeProtectedHeader(token);
  } catch (error) {
    throw malformed(messageOf(error));
  }
  if (header.enc) throw malformed('it is encrypted; turn off token encryption at the provider');
  const { alg = '' } = header;
  if (acceptedAlgorithms(discovery).includes(alg)) return header;
  const offered = announcedAlgorithms(discovery);
  const message = 'the token is not signed with a public-key algorithm that the provider announces';
  throw mismatch('oidc_wrong_algorithm', message, offered.length > 0 ? offered : ['RS256'], alg);
}

async function signedPayload(token: string, { select }: KeySet): Promise<Uint8Array> {
  try {
    return (await compactVerify(token, select)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      const verified = await compactVerify(token, key).catch(() => undefined);
      if (verified) return verified.payload;
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

async function verifyWith(set: KeySet, token: string, kid: string | undefined): Promise<SignedClaims> {
  const payload = await signedPayload(token, set).catch((error: unknown) => {
    const published = set.keys.map((key) => key.kid ?? null);
    if (error instanceof errors.JWKSNoMatchingKey) {
      throw mismatch('oidc_unknown_key', 'the provider does not publish the signing key', published, kid);
    }
    if (error instanceof errors.JWSSignatureVerificationFailed) {
      throw mismatch('oidc_bad_signature', "the signature does not fit the provider's key", published, kid);
    }
    if (error instanceof errors.JOSEError) throw malformed(error.message);
    throw new Failure('upstream', 'oidc_bad_keys', `the provider's key cannot be used: ${messageOf(error)}`);
  });
  const claims = parseClaims(payload);
  if (!claims) throw malformed('its payload is not a JSON object');
  return { claims, keyIssuer: set.keys.find((key) => key.kid === kid)?.issuer };
}

/** The provider's published keys, each parsed once. */
export class SigningKeys {
  readonly published: CachedDocument<KeySet>;
  #pausedUntil = 0;

  constructor(
    private readonly discovery: CachedDocument<Discovery>,
    http: HttpClient,
    private readonly context: ConnectorContext,
  ) {
    const load = async (): Promise<KeySet> => {
      const url = endpointOf(await discovery.get(), 'jwks_uri');
      const { keys } = readDocument(await http(url), keySetSchema, { url, code: 'oidc_bad_keys' });
      return { keys, select: createLocalJWKSet({ keys: keys as JWK[] }) };
    };
    this.published = new CachedDocument(load, LIFETIME_MS, context);
  }

  /** A new key is fetched at once for a token from the provider. Tokens from apps cannot force many fetches. */
  async verify(token: string, from: 'provider' | 'app'): Promise<SignedClaims> {
    const { kid } = checkedHeader(token, await this.discovery.get());
    const known = await this.published.get();
    try {
      return await verifyWith(known, token, kid);
    } catch (error) {
      if (from === 'app') {
        if (this.context.now() < this.#pausedUntil) throw error;
        this.#pausedUntil = this.context.now() + RELOAD_PAUSE_MS;
      }
      return verifyWith(await this.published.reload(), token, kid);
    }
  }
}
