import type { Counter, RowHeading, ListOptions, Row, Store, WriteOptions } from '../store.ts';
import type { KeyChange } from './key-change.ts';
import type { Keyring } from './keyring.ts';

/** Encrypts values on their way to another store. With no key it only refuses encrypted rows. */
export class EncryptedStore implements Store {
  constructor(
    private readonly inner: Store,
    private readonly keyring: Keyring,
    private readonly keyChange: KeyChange,
  ) {}

  get frugal(): Store['frugal'] {
    return this.inner.frugal;
  }

  async get(collection: string, key: string): Promise<Row | undefined> {
    const row = await this.inner.get(collection, key);
    return row && this.#open(collection, row);
  }

  put(collection: string, key: string, value: string, options?: WriteOptions): Promise<string | undefined> {
    return this.inner.put(collection, key, this.keyring.seal(collection, key, value), options);
  }

  async take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined> {
    const row = await this.inner.take(collection, key, ifVersion);
    return row && this.#open(collection, row);
  }

  async list(collection: string, options?: ListOptions): Promise<Row[]> {
    return (await this.inner.list(collection, options)).map((row) => this.#open(collection, row));
  }

  count(collection: string, tag?: string): Promise<number> {
    return this.inner.count(collection, tag);
  }

  increment(key: string, by: number, windowMs: number): Promise<Counter> {
    return this.inner.increment(key, by, windowMs);
  }

  headings(collection: string): Promise<RowHeading[]> {
    return this.inner.headings(collection);
  }

  flush(): Promise<void> {
    return this.inner.flush();
  }

  async sweep(): Promise<void> {
    await this.inner.sweep();
    await this.keyChange.advance();
  }

  async close(): Promise<void> {
    await this.keyChange.stop();
    await this.inner.close();
  }

  #open(collection: string, { key, value, version }: Row): Row {
    return { key, value: this.keyring.open(collection, key, value), version };
  }
}
