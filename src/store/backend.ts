import { randomBytes } from 'node:crypto';
import { Failure } from '../../connectors/failure.ts';
import type { Store } from './store.ts';

/** A row with all that it takes to write it elsewhere. */
export interface Entry {
  key: string;
  value: string;
  /** Left out for a row that never expires. */
  expiresAt?: number;
  tags: string[];
}

/** A place that keeps rows: a Store, plus what a change of encryption key and a copy need. */
export interface Backend extends Store {
  /** Every collection that has rows, and perhaps some that no longer do. */
  collections(): Promise<string[]>;
  /** Every live row, in any order, read a page at a time. Deleting a row that was given skips no other. */
  entries(collection: string): AsyncIterable<Entry>;
  /** Swaps the value of a row that still has this version. Version, expiry and tags stay, so no writer notices. */
  rewrite(collection: string, key: string, version: string, value: string): Promise<void>;
}

/** Raise it when an older release could no longer use the store safely. */
export const FORMAT = 1;

/** A store's records about itself. They are kept in clear, and no copy takes them along. */
export const OWN_COLLECTION = 'narthex_store';

/** The expiry of a row that has none. */
export const NEVER = Number.MAX_SAFE_INTEGER;

export function expiryOf(expiresAt: number | undefined): number {
  return Math.min(Math.ceil(expiresAt ?? NEVER), NEVER);
}

/** The opposite of `expiryOf`, to spread into an Entry. */
export function expiryField(expiry: number): Pick<Entry, 'expiresAt'> {
  return expiry === NEVER ? {} : { expiresAt: expiry };
}

export function requireKnownFormat(found: number, place: string): void {
  if (found === FORMAT) return;
  throw new Failure(
    'unavailable',
    'store_format',
    `${place} has store format ${found}, and this release reads format ${FORMAT}; run the newer Narthex that wrote it, or restore a backup`,
  );
}

export const isStoreMissing = (error: unknown): error is Failure =>
  error instanceof Failure && error.code === 'store_missing';

export function missingStore(place: string): Failure {
  return new Failure(
    'unavailable',
    'store_missing',
    `there is no Narthex store in ${place}; check storage.config, or create it with "narthex serve" or "narthex store copy"`,
  );
}

/** Makes versions that no other process, before or after a restart, will make. */
export function versionSource(): () => string {
  const prefix = randomBytes(9).toString('base64url');
  let count = 0;
  return () => prefix + (count++).toString(36);
}
