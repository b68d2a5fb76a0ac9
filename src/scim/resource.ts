import type { ScimRecord } from '../directory/tables.ts';
import type { JsonObject } from './attributes.ts';
import type { Collection } from './collection.ts';
import type { Filter } from './filter.ts';
import type { Attribute } from './schema.ts';

/** Whether this attribute, or a part of it, is needed. */
export type IsRequested = (attribute: string) => boolean;

/** What `/Users` and `/Groups` each do. */
export interface Resource<Item extends ScimRecord> {
  readonly schema: Attribute;
  readonly collection: Collection<Item>;
  /** Through an index, never by reading every record. */
  search(filter: Filter): Promise<Item[]>;
  render(item: Item, wanted: IsRequested): Promise<JsonObject>;
  create(body: JsonObject): Promise<Item>;
  replace(id: string, body: JsonObject): Promise<Item>;
  /** Undefined when the reply is to have no body. */
  patch(id: string, body: JsonObject): Promise<Item | undefined>;
  delete(id: string): Promise<void>;
}
