import { createHmac, hash, timingSafeEqual } from 'node:crypto';
import { randomText } from '../../connectors/kit/random.ts';
import type { Store } from './store.ts';
import { Table } from './table.ts';

/** 192 random bits as 32 URL-safe characters. */
export function randomSecret(): string {
  return randomText(24);
}

/** What the store keeps in place of a code, a token or a cookie. */
export function hashSecret(secret: string): string {
  return hash('sha256', secret, 'base64url');
}

/** As long as a `randomSecret`. */
export function keyedHash(key: string, text: string): string {
  return createHmac('sha256', key).update(text).digest().toString('base64url', 0, 24);
}

/** In constant time, whatever the lengths. */
export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(hashSecret(a)), Buffer.from(hashSecret(b)));
}

/** A key that is made on first use. Replicas that race all end up with the same one. */
export async function storedKey(store: Store, name: string): Promise<string> {
  const keys = new Table<string>(store, 'secrets');
  const known = await keys.get(name);
  if (known !== undefined) return known;
  const made = randomText(32);
  return (await keys.create(name, made)) ? made : storedKey(store, name);
}
