import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { scratchFolder } from '../support/cleanup.ts';
import { account } from '../support/local-accounts.ts';
import { run } from '../support/users.ts';
import { entriesOf, openRaw } from './support.ts';

/** A config file around a `storage` section. */
export function fileFor(storage, more = {}) {
  const file = join(scratchFolder(), 'narthex.yaml');
  const rest = {
    web: { http: '127.0.0.1:5556' },
    enablePasswordDB: true,
    staticPasswords: [account('root')],
  };
  writeFileSync(file, stringify({ issuer: 'http://127.0.0.1:5556/dex', ...rest, storage, ...more }));
  return file;
}

export const copy = (from, to) => run('store', 'copy', fileFor(from), fileFor(to));

/** Every row as it is stored, by collection. */
export async function contentsOf(storage) {
  const backend = await openRaw(storage, { mustExist: true });
  const contents = {};
  for (const collection of await backend.collections()) {
    const entries = await entriesOf(backend, collection);
    if (entries.length > 0) contents[collection] = entries;
  }
  await backend.close();
  return contents;
}
