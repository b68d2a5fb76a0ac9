import type { Backend } from '../backend.ts';
import type { StorageConfig } from '../config.ts';

const HOW_TO_EMPTY: Partial<Record<StorageConfig['type'], string>> = {
  sqlite3: 'drop the tables named narthex_* from its file',
  postgres: 'drop the tables named narthex_* and the function narthex_retag from its database',
  redis: 'delete the keys that start with its keyPrefix',
  kubernetes: 'run "kubectl delete narthexrows --all" in its namespace',
};

/** Two configs can name one store in many ways, but a copy gives every row a new version. */
async function shareRows(source: Backend, target: Backend): Promise<boolean> {
  for (const collection of await source.collections()) {
    for await (const { key } of source.entries(collection)) {
      const [row, twin] = await Promise.all([source.get(collection, key), target.get(collection, key)]);
      if (row && row.version === twin?.version) return true;
      // One row of each collection will do.
      break;
    }
  }
  return false;
}

/** Why a target that is in use is refused. It must never advise emptying the source. */
export async function refusalOf(source: Backend, target: Backend, { type }: StorageConfig): Promise<Error> {
  return new Error(
    (await shareRows(source, target))
      ? 'the target is the source itself, or a backup of it; name another store in the second config'
      : `the target is in use: a server has started on it, or it holds rows; name a new store, or, to lose all that it holds, stop its servers and ${HOW_TO_EMPTY[type]}`,
  );
}
