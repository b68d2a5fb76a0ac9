import type { Json } from '../services.ts';

/** Ends a list in `Identity.upstream` that lacks values which could not be read. A rule that reads it fails. */
export const UNREADABLE = { $unreadable: true } as const;

export function hasUnreadable(values: Json | undefined): boolean {
  const last = Array.isArray(values) ? values.at(-1) : undefined;
  return typeof last === 'object' && last !== null && '$unreadable' in last;
}
