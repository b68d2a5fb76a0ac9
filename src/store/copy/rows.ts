import { type Backend, type Entry, OWN_COLLECTION } from '../backend.ts';

const AT_ONCE = 16;

async function collectionsOf(backend: Backend): Promise<string[]> {
  return (await backend.collections()).filter((collection) => collection !== OWN_COLLECTION);
}

export async function countRows(backend: Backend): Promise<number> {
  let rows = 0;
  for (const collection of await collectionsOf(backend)) rows += await backend.count(collection);
  return rows;
}

/** Visits every row but the store's own records, a few at once. No visit is under way once it has settled. */
export async function forEachRow(
  backend: Backend,
  visit: (collection: string, entry: Entry) => Promise<unknown>,
): Promise<void> {
  async function* everyRow(): AsyncGenerator<[string, Entry]> {
    for (const collection of await collectionsOf(backend)) {
      for await (const entry of backend.entries(collection)) yield [collection, entry];
    }
  }
  // A worker that fails closes the generator, which stops the others.
  const rows = everyRow();
  const workers = Array.from({ length: AT_ONCE }, async () => {
    for await (const row of rows) await visit(...row);
  });
  await Promise.allSettled(workers);
  await Promise.all(workers);
}
