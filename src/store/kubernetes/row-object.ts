import { hash } from 'node:crypto';
import { z } from 'zod';
import { Failure } from '../../../connectors/failure.ts';
import { TYPE } from './definition.ts';

/** All that one object holds. */
export interface FullRow {
  collection: string;
  key: string;
  value: string;
  /** Our own, since a change of encryption key must keep it, and cannot keep `resourceVersion`. */
  version: string;
  expiresAt: number;
  tags: readonly string[];
}

export interface FoundRow extends FullRow {
  resourceVersion: string;
}

const COLLECTION = 'narthex/collection';
const EXPIRES = 'narthex/expires';

/** Under etcd's 1.5 MiB, with room for what the server adds. */
const MAX_OBJECT_BYTES = 1_500_000;

const digest = (text: string): string => hash('sha256', text).slice(0, 40);

const collectionLabel = (collection: string): string =>
  /^[a-z][\w-]{0,30}[a-z\d]$/.test(collection) ? collection : digest(collection);

const tagLabel = (tag: string): string => `narthex/tag-${digest(tag)}`;

export const nameOf = (collection: string, key: string): string => digest(digest(collection) + key);

// Label selectors. They compare integers, so the server sorts out what has expired.
export const expiredRows = (): string => `${EXPIRES}<${Date.now() + 1}`;

export const liveRows = (collection: string, tag?: string): string =>
  `${COLLECTION}=${collectionLabel(collection)},${EXPIRES}>${Date.now()}${tag === undefined ? '' : `,${tagLabel(tag)}`}`;

export const rowsOutside = (collections: string[]): string =>
  `${COLLECTION},${COLLECTION} notin (${collections.map(collectionLabel).join()})`;

// As in a Secret, text is in base64, which any JSON or YAML tool passes on unchanged.
const encode = (text: string): string => Buffer.from(text).toString('base64');
const encoded = z.string().transform((text) => Buffer.from(text, 'base64').toString());

export const anyObject = z.object({
  metadata: z.object({
    name: z.string(),
    resourceVersion: z.string(),
    deletionTimestamp: z.string().optional(),
  }),
});

const rowObject = z.object({
  metadata: z.object({
    resourceVersion: z.string(),
    deletionTimestamp: z.string().optional(),
    labels: z.object({ [EXPIRES]: z.string().regex(/^\d+$/) }),
  }),
  collection: encoded,
  key: encoded,
  value: encoded,
  version: z.string(),
  tags: z.array(encoded),
});

export function rowOf(object: unknown): FoundRow {
  const { data } = rowObject.safeParse(object);
  if (!data) {
    const name = anyObject.safeParse(object).data?.metadata.name;
    throw new Failure('unavailable', 'store_unreadable', `the ${TYPE.kind} "${name}" was altered`);
  }
  const { metadata, ...row } = data;
  // Someone's finalizer may hold on to a row that was taken.
  const expiresAt = metadata.deletionTimestamp ? 0 : Number(metadata.labels[EXPIRES]);
  return { ...row, expiresAt, resourceVersion: metadata.resourceVersion };
}

export function objectOf(row: FullRow, resourceVersion: string | undefined): object {
  const { collection, key, version } = row;
  const tags = [...new Set(row.tags)];
  const labels = {
    [COLLECTION]: collectionLabel(collection),
    [EXPIRES]: `${Math.max(0, row.expiresAt)}`,
    ...Object.fromEntries(tags.map((tag) => [tagLabel(tag), ''])),
  };
  const object = {
    ...TYPE,
    metadata: { name: nameOf(collection, key), resourceVersion, labels },
    collection: encode(collection),
    key: encode(key),
    value: encode(row.value),
    version,
    tags: tags.map(encode),
  };
  const { length } = JSON.stringify(object);
  if (length <= MAX_OBJECT_BYTES) return object;
  throw new Failure(
    'unavailable',
    'store_full',
    `a row of ${collection} takes ${length} bytes, and a Kubernetes object holds ${MAX_OBJECT_BYTES}; use PostgreSQL`,
  );
}
