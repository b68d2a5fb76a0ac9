import { generateKeyPair, randomBytes } from 'node:crypto';
import type { JsonWebKey } from 'node:crypto';
import { promisify } from 'node:util';
import type { OidcConfig } from '../config.ts';

export type Algorithm = OidcConfig['signer']['config']['algorithm'];

export interface StoredKey {
  kid: string;
  alg: Algorithm;
  publicJwk: JsonWebKey;
  /** Removed once the next key signs. */
  privateJwk?: JsonWebKey;
  signsFrom: number;
  /** The longest token lifetime and JWKS cache time that any replica had while this key could sign. */
  tokenMs: number;
  cacheMs: number;
  /** The broker that had this store before us made it. */
  inherited?: true;
  /** For an inherited key that we never sign with. */
  publishedUntil?: number;
}

/** Oldest first. Each key signs until the next one does. */
export type Ring = StoredKey[];

export interface Schedule {
  alg: Algorithm;
  periodMs: number;
  tokenMs: number;
  /** How long apps may cache `/keys`. A replica rereads the ring ten times as often. */
  cacheMs: number;
}

const MAX_CACHE_SECONDS = 600;

/** No longer published, but an expired ID token that they signed still serves as a hint. */
const RETIRED_KEYS = 16;

export function scheduleOf({ signer, expiry }: Pick<OidcConfig, 'signer' | 'expiry'>): Schedule {
  const periodMs = signer.config.keysRotationPeriod ?? expiry.signingKeys;
  const cacheSeconds = Math.max(1, Math.min(MAX_CACHE_SECONDS, Math.floor(periodMs / 4000)));
  return { alg: signer.config.algorithm, periodMs, tokenMs: expiry.idTokens, cacheMs: cacheSeconds * 1000 };
}

/** The first key also signs on a replica whose clock is behind its maker's. */
export function signingKey(ring: Ring, now: number): StoredKey | undefined {
  const usable = ring.filter(({ privateJwk }) => privateJwk);
  return usable.findLast(({ signsFrom }) => signsFrom <= now) ?? usable[0];
}

export function publishedKeys(ring: Ring, now: number): Ring {
  return ring.filter(
    (key, index) =>
      now < (key.publishedUntil ?? (ring[index + 1]?.signsFrom ?? Infinity) + key.tokenMs + key.cacheMs),
  );
}

async function newKey({ alg, tokenMs, cacheMs }: Schedule, signsFrom: () => number): Promise<StoredKey> {
  const generate = promisify(generateKeyPair);
  const { publicKey, privateKey } = await (alg === 'RS256'
    ? generate('rsa', { modulusLength: 2048 })
    : generate('ec', { namedCurve: 'P-256' }));
  return {
    kid: randomBytes(20).toString('hex'),
    alg,
    publicJwk: publicKey.export({ format: 'jwk' }),
    privateJwk: privateKey.export({ format: 'jwk' }),
    signsFrom: signsFrom(),
    tokenMs,
    cacheMs,
  };
}

/** The ring as it should be now. */
export async function maintained(ring: Ring, schedule: Schedule, now: () => number): Promise<Ring> {
  const signer = signingKey(ring, now());
  if (!signer) return [...ring, await newKey(schedule, now)];

  const signerAt = ring.indexOf(signer);
  const cacheMs = Math.max(signer.cacheMs, schedule.cacheMs);
  const keys = ring.map((key, index) =>
    index < signerAt
      ? { ...key, privateJwk: undefined }
      : {
          ...key,
          tokenMs: Math.max(key.tokenMs, schedule.tokenMs),
          cacheMs: Math.max(key.cacheMs, schedule.cacheMs),
        },
  );
  // The extra half covers a replica that has yet to reread the ring, and clocks that differ.
  const noticeMs = cacheMs * 1.5;
  const isDue = signer.alg !== schedule.alg || now() >= signer.signsFrom + schedule.periodMs - noticeMs;
  if (isDue && signer === ring.at(-1)) keys.push(await newKey(schedule, () => now() + noticeMs));

  const [oldestPublished = signer] = publishedKeys(ring, now());
  return keys.slice(Math.max(0, ring.indexOf(oldestPublished) - RETIRED_KEYS));
}
