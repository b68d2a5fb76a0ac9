import { createPrivateKey, createPublicKey, sign, verify } from 'node:crypto';
import type { JsonWebKey } from 'node:crypto';
import { amendRing } from '../oidc/keys/key-ring.ts';
import type { Schedule, StoredKey } from '../oidc/keys/rotation.ts';
import type { Store } from '../store/store.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import type { DexRecord } from './dex-store/records.ts';
import { unreadable } from './dex-store/source.ts';
import type { Ledger } from './ledger.ts';

export interface DexKey extends Pick<StoredKey, 'kid' | 'alg' | 'publicJwk' | 'privateJwk'> {
  /** When the signing key is due to retire, or when a retired one expires. */
  until: number;
}

function keyOf(jwk: NonNullable<DexRecord<'keys'>['signingKey']>, until: number, signs: boolean): DexKey {
  const given = { key: jwk as JsonWebKey, format: 'jwk' } as const;
  const publicKey = createPublicKey(given);
  if (publicKey.asymmetricKeyType !== (jwk.alg === 'RS256' ? 'rsa' : 'ec')) throw new Error('another type');
  const key = { kid: jwk.kid, alg: jwk.alg, publicJwk: publicKey.export({ format: 'jwk' }), until };
  if (!signs) return key;
  const privateKey = createPrivateKey(given);
  const sample = Buffer.from(jwk.kid);
  if (!verify('sha256', sample, publicKey, sign('sha256', sample, privateKey))) throw new Error('no pair');
  return { ...key, privateJwk: privateKey.export({ format: 'jwk' }) };
}

/** The retired keys, and then the one that signs. */
export async function readKeys(dex: DexStore): Promise<DexKey[]> {
  const record = await dex.get('keys', 'keys');
  if (!record) return [];
  const { signingKey, verificationKeys, nextRotation } = record;
  try {
    const retired = verificationKeys.map(({ publicKey, expiry }) => keyOf(publicKey, expiry, false));
    return signingKey ? [...retired, keyOf(signingKey, nextRotation, true)] : retired;
  } catch {
    throw unreadable((await dex.place()) ?? '', 'a signing key is damaged; restore it from a backup');
  }
}

interface Parts {
  store: Store;
  ledger: Ledger;
  schedule: Schedule;
  now: number;
}

/** Adds the keys that we have not seen before. Dex's signing key signs only in a store that has never served. */
export async function adoptKeys(keys: DexKey[], { store, ledger, schedule, now }: Parts): Promise<void> {
  const takeover = await ledger.takeover();
  const unseen = keys.filter(({ kid }) => !takeover?.keyIds.includes(kid));
  if (unseen.length === 0) return;
  const { periodMs, tokenMs, cacheMs } = schedule;
  const maySign = !takeover?.served && keys.some(({ privateJwk }) => privateJwk);

  await amendRing(store, (stored) => {
    const ring = maySign ? [] : stored;
    const added = (maySign ? keys : unseen)
      .filter(({ kid }) => !ring.some((key) => key.kid === kid))
      .map(({ until, privateJwk, ...key }): StoredKey => {
        const inherited = { ...key, tokenMs, cacheMs, inherited: true } as const;
        if (privateJwk && maySign) return { ...inherited, privateJwk, signsFrom: until - periodMs };
        const publishedUntil = privateJwk ? Math.max(until, now) + tokenMs + cacheMs : until;
        return { ...inherited, signsFrom: 0, publishedUntil };
      });
    return [...added, ...ring];
  });
  await ledger.amend(({ keyIds }) => ({
    keyIds: [...new Set([...keyIds, ...unseen.map(({ kid }) => kid)])],
  }));
}
