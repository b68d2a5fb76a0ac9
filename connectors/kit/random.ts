import { randomBytes } from 'node:crypto';

/** Unguessable text from this many random bytes. */
export function randomText(bytes: number, encoding: 'base64url' | 'hex' = 'base64url'): string {
  return randomBytes(bytes).toString(encoding);
}
