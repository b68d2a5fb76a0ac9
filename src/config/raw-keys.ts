/** The keys of a mapping as the file gives them, before any is parsed. */
export type RawKeys = Record<string, unknown>;

/** Go cannot tell an empty list from none, so Dex gives such a key its default. */
export function dropEmptyLists(section: RawKeys | undefined, keys: string[]): void {
  for (const key of keys) if (Array.isArray(section?.[key]) && section[key].length === 0) delete section[key];
}
