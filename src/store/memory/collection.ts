import type { ListOptions } from '../store.ts';
import { SortedList } from './sorted-list.ts';

interface Entry<Value> {
  /** The key's UTF-8 bytes, one a character: JavaScript's own order is that of UTF-16. */
  bytes: string;
  expiresAt: number;
  tags: string[];
  value: Value;
}

const bytesOf = (key: string): string =>
  Buffer.byteLength(key) === key.length ? key : Buffer.from(key).toString('latin1');

const byKey = (a: Entry<unknown>, b: Entry<unknown>): boolean => a.bytes < b.bytes;

const byExpiry = (a: Entry<unknown>, b: Entry<unknown>): boolean =>
  a.expiresAt === b.expiresAt ? byKey(a, b) : a.expiresAt < b.expiresAt;

/** Expiring values, indexed by key, tag and expiry. */
export class Collection<Value> {
  readonly #entries = new Map<string, Entry<Value>>();
  readonly #inKeyOrder = new SortedList<Entry<Value>>(byKey);
  readonly #inExpiryOrder = new SortedList<Entry<Value>>(byExpiry);
  readonly #tagged = new Map<string, SortedList<Entry<Value>>>();

  get(key: string): Value | undefined {
    const entry = this.#entries.get(bytesOf(key));
    return entry && entry.expiresAt > Date.now() ? entry.value : undefined;
  }

  set(key: string, value: Value, expiresAt: number, tags: readonly string[] = []): void {
    this.delete(key);
    const entry = { bytes: bytesOf(key), expiresAt, tags: [...new Set(tags)], value };
    this.#entries.set(entry.bytes, entry);
    this.#inKeyOrder.add(entry);
    this.#inExpiryOrder.add(entry);
    for (const tag of entry.tags) {
      const tagged = this.#tagged.get(tag) ?? new SortedList<Entry<Value>>(byKey);
      this.#tagged.set(tag, tagged);
      tagged.add(entry);
    }
  }

  delete(key: string): void {
    const entry = this.#entries.get(bytesOf(key));
    if (entry) this.#remove(entry);
  }

  list({ tag, after, offset = 0, limit = Infinity }: ListOptions): Value[] {
    const start = after === undefined ? undefined : bytesOf(after);
    const entries = this.#live(tag)?.slice(
      ({ bytes }) => start === undefined || bytes > start,
      offset,
      limit,
    );
    return entries?.map(({ value }) => value) ?? [];
  }

  count(tag?: string): number {
    return this.#live(tag)?.size ?? 0;
  }

  byExpiry(): { value: Value; expiresAt: number; tags: readonly string[] }[] {
    this.shrink();
    return this.#inExpiryOrder.slice(() => true, 0, Infinity);
  }

  /** Drops what has expired, and then what is nearest to it until no more than `size` are left. */
  shrink(size = Infinity): void {
    const now = Date.now();
    for (let entry = this.#inExpiryOrder.first; entry; entry = this.#inExpiryOrder.first) {
      if (entry.expiresAt > now && this.#entries.size <= size) return;
      this.#remove(entry);
    }
  }

  #live(tag: string | undefined): SortedList<Entry<Value>> | undefined {
    this.shrink();
    return tag === undefined ? this.#inKeyOrder : this.#tagged.get(tag);
  }

  #remove(entry: Entry<Value>): void {
    this.#entries.delete(entry.bytes);
    this.#inKeyOrder.delete(entry);
    this.#inExpiryOrder.delete(entry);
    for (const tag of entry.tags) {
      const tagged = this.#tagged.get(tag);
      tagged?.delete(entry);
      if (tagged?.size === 0) this.#tagged.delete(tag);
    }
  }
}
