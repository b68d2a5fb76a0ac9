import type { Row, Store } from './store.ts';

/** Every row, or every row with the tag, in the order of the keys. */
export async function* pagesOf(
  store: Store,
  collection: string,
  { tag, size }: { tag?: string; size: number },
): AsyncGenerator<Row[]> {
  if (store.frugal) {
    // It reads every row for each list, so it is asked once.
    const rows = await store.list(collection, { tag });
    while (rows.length > 0) yield rows.splice(0, size);
    return;
  }
  for (let after: string | undefined; ;) {
    const page = await store.list(collection, { tag, after, limit: size });
    after = page.at(-1)?.key;
    if (after === undefined) return;
    yield page;
  }
}
