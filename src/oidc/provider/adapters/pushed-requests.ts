import type { Adapter, AdapterPayload } from 'oidc-provider';
import { hashSecret } from '../../../store/secrets.ts';
import type { Store } from '../../../store/store.ts';
import { Table } from '../../../store/table.ts';
import { sourceOf } from '../../../web/request-state.ts';
import { currentContext } from '../request.ts';

const MAX_PUSHED_REQUESTS = 20_000;

export function pushedRequestAdapter(store: Store): Partial<Adapter> {
  const table = new Table<AdapterPayload & { source?: string }>(store, 'pushed-requests', {
    expiresAt: ({ exp = 0 }) => exp * 1000,
    capacity: { rows: MAX_PUSHED_REQUESTS, sourceOf: (request) => request.source },
  });
  return {
    async upsert(id, { jti: _id, ...payload }) {
      await table.put(hashSecret(id), { ...payload, source: sourceOf(currentContext()) });
    },
    // Reading uses it up, so that of two browsers only one gets it.
    find: (id) => table.take(hashSecret(id)),
  };
}
