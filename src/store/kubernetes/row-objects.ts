import { type ApiReply, isNoSuchObject, type KubernetesApi } from './api.ts';
import { PLURAL } from './definition.ts';
import {
  anyObject,
  expiredRows,
  type FoundRow,
  type FullRow,
  nameOf,
  objectOf,
  rowOf,
} from './row-object.ts';

const MAX_SWEPT = 5000;
/** Few, so that requests keep most of the connections. */
const SWEPT_AT_ONCE = 4;

const isLostRace = (reply: ApiReply): boolean => reply.status === 409 || isNoSuchObject(reply, PLURAL);

/** Rows as objects, expired or not. Each write is one call, on the condition of a `resourceVersion`. */
export class RowObjects {
  constructor(private readonly api: KubernetesApi) {}

  async read(collection: string, key: string): Promise<FoundRow | undefined> {
    const object = await this.api.get(PLURAL, nameOf(collection, key));
    return object === undefined ? undefined : rowOf(object);
  }

  async *select(labelSelector: string, pageSize?: number): AsyncGenerator<FoundRow> {
    for await (const object of this.api.list(PLURAL, { labelSelector, pageSize })) {
      yield rowOf(object);
    }
  }

  /** Creates, if there is no `resourceVersion`. Returns the new one, or undefined if another writer came first. */
  async write(row: FullRow, resourceVersion: string | undefined): Promise<string | undefined> {
    const object = objectOf(row, resourceVersion);
    const reply = await (resourceVersion === undefined
      ? this.api.call('POST', PLURAL, object)
      : this.api.call('PUT', `${PLURAL}/${nameOf(row.collection, row.key)}`, object));
    if (isLostRace(reply)) return undefined;
    const written = reply.status < 300 && anyObject.safeParse(reply.body).data;
    if (!written) throw this.api.failureOf(reply);
    // Over a taken row that a finalizer held, a write only completes the deletion.
    return written.metadata.deletionTimestamp ? undefined : written.metadata.resourceVersion;
  }

  /** False if another writer came first. */
  async delete(name: string, resourceVersion: string): Promise<boolean> {
    const reply = await this.api.call('DELETE', `${PLURAL}/${name}`, { preconditions: { resourceVersion } });
    if (reply.status === 200) return true;
    if (isLostRace(reply)) return false;
    throw this.api.failureOf(reply);
  }

  /** One by one, since deleting by selector has no condition, and could hit a row that was just written anew. */
  async deleteExpired(): Promise<void> {
    const expired = this.api.list(PLURAL, { labelSelector: expiredRows() });
    let left = MAX_SWEPT;
    const work = async (): Promise<void> => {
      for await (const object of expired) {
        if (left-- <= 0) return;
        const { name, resourceVersion } = anyObject.parse(object).metadata;
        await this.delete(name, resourceVersion);
      }
    };
    await Promise.all(Array.from({ length: SWEPT_AT_ONCE }, work));
  }
}
