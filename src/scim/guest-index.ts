import type { Logger } from '../../connectors/services.ts';
import type { Directory } from '../directory/directory.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import { homeAddressOf } from '../directory/guest-names.ts';

const DONE = 'guests';

/**
 * Release 0.1.0 did not index guests by their own address, so their deactivation would not reach them.
 * Writing a row again, unchanged, gives it today's tags. Replicas may do so at once, or break off.
 */
export async function indexStoredGuests(store: Store, directory: Directory, log: Logger): Promise<void> {
  const marks = new Table<true>(store, 'scim_indexed');
  if (await marks.get(DONE)) return;
  const { scimUsers } = directory.tables;
  let guests = 0;
  for await (const { key, value } of scimUsers.scan()) {
    if (homeAddressOf(value.userName) === undefined) continue;
    await scimUsers.update(key, (user) => user);
    guests++;
  }
  await marks.put(DONE, true);
  await store.flush();
  if (guests > 0) log.info('scim guests indexed', { guests });
}
