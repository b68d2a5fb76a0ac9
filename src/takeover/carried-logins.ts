import type { Subject } from '../directory/subject.ts';
import { userTag } from '../login/authentication.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import type { DexLogin, DexLogins } from './dex-logins.ts';

/** Dex's tokens that were still waiting for their first use when the store was copied away from Dex's. */
export class CarriedLogins implements DexLogins {
  readonly table: Table<DexLogin>;

  constructor(store: Store) {
    this.table = new Table(store, 'dex-logins', {
      tags: ({ connectorId, userId }) => [userTag(connectorId, userId)],
    });
  }

  find(id: string): Promise<DexLogin | undefined> {
    return this.table.get(id);
  }

  async of({ connectorId, userId }: Subject): Promise<DexLogin[]> {
    return (await this.table.list({ tag: userTag(connectorId, userId) })).map(({ value }) => value);
  }

  async *all(): AsyncGenerator<DexLogin> {
    for await (const { value } of this.table.scan()) yield value;
  }
}
