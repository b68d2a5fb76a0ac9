import { createPublicKey } from 'node:crypto';
import type { JsonWebKey, KeyObject } from 'node:crypto';
import { compactVerify, decodeProtectedHeader, errors } from 'jose';
import type { Clock, Logger } from '../../../connectors/services.ts';
import type { Store } from '../../store/store.ts';
import type { OidcConfig } from '../config.ts';
import type { Predecessor } from '../predecessor.ts';
import { Table } from '../../store/table.ts';
import { maintained, publishedKeys, scheduleOf, signingKey } from './rotation.ts';
import type { Ring, Schedule, StoredKey } from './rotation.ts';

const ROW = 'ring';
/** Ours are far shorter, and jose parses a header before it checks anything. */
const MAX_HEADER_LENGTH = 1024;

export type SigningKey = Pick<StoredKey, 'kid' | 'alg'> & { privateJwk: JsonWebKey };

interface Parts {
  config: Pick<OidcConfig, 'signer' | 'expiry'>;
  store: Store;
  predecessor: Pick<Predecessor, 'followKeys'>;
  log: Logger;
  now: Clock;
}

const ringTable = (store: Store): Table<Ring> => new Table(store, 'signing-keys');

export async function amendRing(store: Store, change: (ring: Ring) => Ring): Promise<void> {
  await ringTable(store).update(ROW, (ring = []) => change(ring));
}

/**
 * The signing keys that all replicas share. Whichever replica first rereads the ring when
 * a rotation is due makes the next key, so there is no timer and no leader.
 */
export class KeyRing {
  readonly schedule: Schedule;
  readonly #table: Table<Ring>;
  readonly #imported = new Map<string, KeyObject>();
  #ring: Ring = [];
  #readAt = -Infinity;
  #reading: Promise<Ring> | undefined;

  constructor(private readonly parts: Parts) {
    this.schedule = scheduleOf(parts.config);
    this.#table = ringTable(parts.store);
  }

  /** The signing key first, as in Dex. Apps can go on verifying tokens while the store is down. */
  async published(): Promise<StoredKey[]> {
    const [ring, now] = [await this.#lastKnown(), this.parts.now()];
    const signer = signingKey(ring, now);
    return publishedKeys(ring, now).toSorted((a, b) => Number(b === signer) - Number(a === signer));
  }

  /** For a token that `claimsOf` has verified. */
  async hasInheritedKey(token: string): Promise<boolean> {
    const { kid } = decodeProtectedHeader(token);
    return (await this.published()).some((key) => key.kid === kid && key.inherited);
  }

  async signingKey(): Promise<SigningKey> {
    const { kid, alg, privateJwk } = signingKey(await this.#load(), this.parts.now()) ?? {};
    if (!kid || !alg || !privateJwk) throw new Error('the store holds no key that can sign');
    return { kid, alg, privateJwk };
  }

  /** The claims of an ID or access token that we signed, whether or not it has expired. */
  async claimsOf(token: string): Promise<unknown> {
    if (token.indexOf('.') > MAX_HEADER_LENGTH) return undefined;
    const ring = await this.#lastKnown();
    try {
      const { payload } = await compactVerify(token, ({ kid, alg, typ }) => {
        const key = ring.find((candidate) => candidate.kid === kid && candidate.alg === alg);
        if (!key || typ !== undefined) throw new errors.JWKSNoMatchingKey();
        return this.#publicKey(key);
      });
      return JSON.parse(Buffer.from(payload).toString());
    } catch (error) {
      if (error instanceof errors.JOSEError) return undefined;
      throw error;
    }
  }

  async #load(): Promise<Ring> {
    if (Math.abs(this.parts.now() - this.#readAt) < this.schedule.cacheMs / 10) return this.#ring;
    return (this.#reading ??= this.#reread().finally(() => (this.#reading = undefined)));
  }

  #lastKnown(): Promise<Ring> {
    return this.#load().catch(() => this.#ring);
  }

  async #reread(): Promise<Ring> {
    const { now, log, store, predecessor } = this.parts;
    await predecessor.followKeys();
    const stored = await this.#table.find(ROW);
    const ring = await maintained(stored?.value ?? [], this.schedule, now);
    if (JSON.stringify(ring) !== JSON.stringify(stored?.value)) {
      if (!(await this.#table.put(ROW, ring, stored?.version ?? null))) return this.#reread();
      await store.flush();
      const newest = ring.at(-1);
      if (newest && newest.kid !== stored?.value.at(-1)?.kid) {
        const { kid, alg, signsFrom } = newest;
        log.info('signing key made', { kid, alg, signs_from: new Date(signsFrom).toISOString() });
      }
    }
    if (ring.at(-1)?.kid !== this.#ring.at(-1)?.kid) this.#imported.clear();
    this.#readAt = now();
    return (this.#ring = ring);
  }

  #publicKey({ kid, publicJwk }: StoredKey): KeyObject {
    const key = this.#imported.get(kid) ?? createPublicKey({ key: publicJwk, format: 'jwk' });
    this.#imported.set(kid, key);
    return key;
  }
}
