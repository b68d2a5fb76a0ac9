import type { Logger } from '../../../connectors/services.ts';
import { type Backend, type Entry, expiryField, expiryOf, FORMAT, NEVER, versionSource } from '../backend.ts';
import type { Counter, RowHeading, ListOptions, Row, WriteOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { keysOf, SCRIPTS } from './scripts.ts';

export const formatKey = (prefix: string): string => `${prefix}format`;

/** Quoted, so that no tag starts another, or holds a tab or a line end. */
const encodeTag = (tag: string | undefined): string => (tag === undefined ? '' : JSON.stringify(tag));

const decodeTags = (line: string): string[] => JSON.parse(`[${line.replaceAll('\t', ',')}]`) as string[];

const PAGE_SIZE = 250;

const LEADING_TAG = /^"(?:[^"\\]|\\.)*"/;

const condition = (ifVersion: WriteOptions['ifVersion']): string =>
  ifVersion === undefined ? '' : ifVersion === null ? 'absent' : `=${ifVersion}`;

interface Decoded {
  row: Row;
  expiresAt: number;
  tags: string;
}

function decode(key: string, text: string): Decoded {
  const [version = '', expiry = '', tags = ''] = text.split('\n', 3);
  const value = text.slice(version.length + expiry.length + tags.length + 3);
  return { row: { key, value, version }, expiresAt: Number(expiry), tags };
}

/** Each method is one round trip. scripts.ts describes the layout. */
export class RedisStore implements Backend {
  readonly #nextVersion = versionSource();
  /** The collections that this process has put on the shared list, from which `sweep` works. */
  readonly #listed = new Set<string>();

  constructor(
    private readonly connection: Connection,
    private readonly prefix: string,
    private readonly log: Logger,
  ) {}

  async get(collection: string, key: string): Promise<Row | undefined> {
    const text = await this.connection.attempt((redis) => redis.hget(this.#keys(collection)[0], key));
    if (text === null) return undefined;
    const { row, expiresAt } = decode(key, text);
    return expiresAt > Date.now() ? row : undefined;
  }

  async put(
    collection: string,
    key: string,
    value: string,
    options: WriteOptions = {},
  ): Promise<string | undefined> {
    if (!this.#listed.has(collection)) await this.#list([collection]);
    const version = this.#nextVersion();
    const expiresAt = expiryOf(options.expiresAt);
    const tags = options.tags?.map(encodeTag).join('\t') ?? '';
    const text = `${version}\n${expiresAt}\n${tags}\n${value}`;
    const args = [key, condition(options.ifVersion), text, expiresAt, tags];
    return (await this.connection.write<number>(SCRIPTS.put, this.#keys(collection), ...args))
      ? version
      : undefined;
  }

  async take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined> {
    const keys = this.#keys(collection);
    const text = await this.connection.write<string | null>(SCRIPTS.take, keys, key, condition(ifVersion));
    return text === null ? undefined : decode(key, text).row;
  }

  async rewrite(collection: string, key: string, version: string, value: string): Promise<void> {
    await this.connection.write(SCRIPTS.rewrite, this.#keys(collection), key, version, value);
  }

  async list(collection: string, options: ListOptions = {}): Promise<Row[]> {
    return (await this.#page(collection, options)).map(({ row }) => row);
  }

  async *entries(collection: string): AsyncIterable<Entry> {
    let after: string | undefined;
    do {
      const page = await this.#page(collection, { after, limit: PAGE_SIZE });
      for (const { row, expiresAt, tags } of page) {
        yield { key: row.key, value: row.value, ...expiryField(expiresAt), tags: decodeTags(tags) };
      }
      after = page.at(-1)?.row.key;
    } while (after !== undefined);
  }

  count(collection: string, tag?: string): Promise<number> {
    return this.connection.run(SCRIPTS.count, this.#keys(collection), encodeTag(tag));
  }

  collections(): Promise<string[]> {
    return this.connection.attempt((redis) => redis.smembers(`${this.prefix}collections`));
  }

  async increment(key: string, by: number, windowMs: number): Promise<Counter> {
    const [count, expiresAt] = await this.connection.run<[string | number, string]>(
      SCRIPTS.increment,
      [`${this.prefix}counter:${key}`],
      by,
      expiryOf(Date.now() + windowMs),
      expiryOf(windowMs),
    );
    return { count: Number(count), expiresAt: Number(expiresAt) };
  }

  async headings(collection: string): Promise<RowHeading[]> {
    const [keys, tagged] = await this.connection.run<[string[], string[]]>(
      SCRIPTS.headings,
      this.#keys(collection),
    );
    const tagsOf = new Map<string, string[]>(keys.map((key) => [key, []]));
    for (const member of tagged) {
      const [tag = '""'] = LEADING_TAG.exec(member) ?? [];
      tagsOf.get(member.slice(tag.length))?.push(JSON.parse(tag) as string);
    }
    return [...tagsOf].map(([key, tags]) => ({ key, tags }));
  }

  /** A write is as durable as Redis makes it by the time it returns. */
  async flush(): Promise<void> {}

  async sweep(): Promise<void> {
    // Deleting comes first: it is all that a full Redis allows.
    const collections = new Set([...(await this.collections()), ...this.#listed]);
    for (const collection of collections) await this.connection.run(SCRIPTS.sweep, this.#keys(collection));
    if (await this.claim()) {
      this.log.error('Redis was flushed or has restarted empty; tokens, keys and disabled users are gone', {
        store: this.connection.place,
      });
    }
    if (this.#listed.size > 0) await this.#list([...this.#listed]);
  }

  /** Marks a store that has no format as being of ours. True if it had none. */
  async claim(): Promise<boolean> {
    return (
      (await this.connection.attempt((redis) => redis.set(formatKey(this.prefix), FORMAT, 'NX'))) !== null
    );
  }

  async close(): Promise<void> {
    this.connection.close();
  }

  #keys(collection: string): [string, ...string[]] {
    return keysOf(this.prefix, collection);
  }

  async #page(
    collection: string,
    { tag, after, offset = 0, limit = NEVER }: ListOptions,
  ): Promise<Decoded[]> {
    const first = after === undefined ? '' : `${after}\0`;
    const args = [encodeTag(tag), first, Math.min(offset, NEVER), Math.min(limit, NEVER)];
    const found = await this.connection.run<[string, string][]>(
      SCRIPTS.list,
      this.#keys(collection),
      ...args,
    );
    return found.map(([key, text]) => decode(key, text));
  }

  async #list(collections: string[]): Promise<void> {
    await this.connection.attempt((redis) => redis.sadd(`${this.prefix}collections`, collections));
    for (const collection of collections) this.#listed.add(collection);
  }
}
