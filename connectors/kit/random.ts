import { randomFillSync } from 'node:crypto';

// One call to OpenSSL costs the same for 24 bytes as for 2,000, and a login needs about ten values.
const pool = Buffer.alloc(2048);
let used = pool.length;

/** Unguessable text from this many random bytes. */
export function randomText(bytes: number, encoding: 'base64url' | 'hex' = 'base64url'): string {
  if (bytes > pool.length) throw new RangeError(`at most ${pool.length} random bytes can be drawn at once`);
  if (used + bytes > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  used += bytes;
  return pool.toString(encoding, used - bytes, used);
}
