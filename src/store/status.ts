import { Failure } from '../../connectors/failure.ts';
import { type Backend, OWN_COLLECTION } from './backend.ts';
import { Table } from './table.ts';

/** A server and a copy both begin by creating this row, so only one of them gets an empty store. */
export const STATUS = 'status';

/** A store that only release 0.1.0 has served has none. */
export type Status = 'in-use' | 'copying' | 'copy-failed';

export const statusTable = (backend: Backend): Table<Status> => new Table(backend, OWN_COLLECTION);

/** Part of a copy may lack the rows that say who is disabled. */
function refuseUnlessWhole(status: Status | undefined): void {
  if (status === undefined || status === 'in-use') return;
  throw new Failure(
    'unavailable',
    'store_incomplete',
    'a copy into this store is under way or broke off; let it finish, or run "narthex store copy" again',
  );
}

export async function requireWhole(backend: Backend): Promise<void> {
  refuseUnlessWhole(await statusTable(backend).get(STATUS));
}

/** For a server: like `requireWhole`, and keeps every later copy out. */
export async function markInUse(backend: Backend): Promise<void> {
  await statusTable(backend).update(STATUS, (status) => {
    refuseUnlessWhole(status);
    return status ? undefined : 'in-use';
  });
}
