import { randomUUID } from 'node:crypto';
import type { Clock } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import { keyOf, tags, type ScimRecord } from '../directory/tables.ts';
import type { PublicUrl } from '../web/public-url.ts';
import type { JsonObject } from './attributes.ts';
import { notFound, scimFailure } from './error.ts';
import { wantedValue, type Filter } from './filter.ts';

const RESERVATION_MS = 30_000;

/** One connector's SCIM users or groups. Deleted records stay in the table, and are hidden here. */
export class Collection<Item extends ScimRecord> {
  readonly #reservations: Table<number>;

  constructor(
    private readonly parts: { store: Store; url: PublicUrl; now: Clock },
    private readonly connectorId: string,
    private readonly table: Table<Item>,
    private readonly type: 'User' | 'Group',
  ) {
    this.#reservations = new Table(parts.store, 'scim_reservations', { expiresAt: (until) => until });
  }

  blank(): ScimRecord {
    const now = this.parts.now();
    return { connectorId: this.connectorId, id: randomUUID(), createdAt: now, modifiedAt: now };
  }

  async find(id: string): Promise<Item | undefined> {
    const item = await this.table.get(keyOf(this.connectorId, id));
    return item?.deletedAt === undefined ? item : undefined;
  }

  async require(id: string): Promise<Item> {
    const item = await this.find(id);
    if (!item) throw notFound(this.type);
    return item;
  }

  /** The records whose attribute has this value, in any case. */
  async *scan(attribute: string, value: string): AsyncGenerator<Item> {
    for await (const row of this.table.scan(tags.equal(this.connectorId, attribute, value))) yield row.value;
  }

  /** The records that may pass a filter, found by its test of `id` or of one of these attributes. */
  async indexed(filter: Filter, attributes: string[]): Promise<Item[]> {
    const id = wantedValue(filter, 'id');
    if (id !== undefined) return [(await this.find(id)) ?? []].flat() as Item[];
    for (const attribute of attributes) {
      const value = wantedValue(filter, attribute);
      if (value !== undefined) return this.#having(attribute, value);
    }
    throw scimFailure('invalidFilter', `a filter must test one of id, ${attributes.join(', ')}`);
  }

  async page(offset: number, limit: number): Promise<{ items: Item[]; total: number }> {
    const tag = tags.connector(this.connectorId);
    const rows = limit > 0 ? await this.table.list({ tag, offset, limit }) : [];
    return { items: rows.map(({ value }) => value), total: await this.table.count(tag) };
  }

  async insert(item: Item): Promise<Item> {
    await this.table.put(keyOf(this.connectorId, item.id), item);
    return item;
  }

  /** Undefined when there is no such record. When `change` returns its argument, nothing is written. */
  async update(id: string, change: (item: Item) => Item): Promise<Item | undefined> {
    let result: Item | undefined;
    await this.table.update(keyOf(this.connectorId, id), (item) => {
      result = item && item.deletedAt === undefined ? change(item) : undefined;
      return result && result !== item ? (result = { ...result, modifiedAt: this.parts.now() }) : undefined;
    });
    return result;
  }

  /** Runs `write` unless another record has this name, or is being given it on any replica. */
  async claiming<Result>(attribute: string, name: string, write: () => Promise<Result>): Promise<Result> {
    const taken = (): Error =>
      scimFailure('uniqueness', `another ${this.type} has the ${attribute} ${JSON.stringify(name)}`);
    const key = tags.equal(this.connectorId, attribute, name);
    if (!(await this.#reservations.create(key, this.parts.now() + RESERVATION_MS))) throw taken();
    try {
      if ((await this.#having(attribute, name)).length > 0) throw taken();
      return await write();
    } finally {
      await this.#reservations.take(key);
    }
  }

  locationOf({ id }: Item): string {
    return `${scimBase(this.parts.url, this.connectorId)}/${this.type}s/${id}`;
  }

  /** The attributes that users and groups share. */
  envelope(item: Item): JsonObject {
    const { id, externalId, createdAt, modifiedAt } = item;
    return {
      id,
      ...(externalId !== undefined && { externalId }),
      meta: {
        resourceType: this.type,
        created: new Date(createdAt).toISOString(),
        lastModified: new Date(modifiedAt).toISOString(),
        location: this.locationOf(item),
      },
    };
  }

  async #having(attribute: string, value: string): Promise<Item[]> {
    const rows = await this.table.list({ tag: tags.equal(this.connectorId, attribute, value) });
    return rows.map((row) => row.value);
  }
}

export function scimBase(url: PublicUrl, connectorId: string): string {
  return url(`/scim/${encodeURIComponent(connectorId)}/v2`);
}
