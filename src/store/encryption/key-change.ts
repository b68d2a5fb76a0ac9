import { setImmediate as yieldToRequests } from 'node:timers/promises';
import { Failure, messageOf } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import { type Backend, OWN_COLLECTION } from '../backend.ts';
import { pagesOf } from '../pages.ts';
import type { Row } from '../store.ts';
import { Table } from '../table.ts';
import { keyIdOf, type Keyring, PLAIN } from './keyring.ts';

/** Which keys the store's rows may have. Kept in clear; a store that never had a key has no record. */
interface KeyRecord {
  current: string;
  older: string[];
}

const RECORD = 'encryption';
const PAGE_SIZE = 100;

/** Keeps the record of keys in use true, and moves rows from older keys to the current one. */
export class KeyChange {
  readonly #records: Table<KeyRecord>;
  #passOwed = false;
  #stopped = false;
  #running: Promise<void> | undefined;

  constructor(
    private readonly backend: Backend,
    private readonly keyring: Keyring,
    private readonly log: Logger,
  ) {
    this.#records = new Table(backend, OWN_COLLECTION);
  }

  /** For a server: makes the configured key the store's current one. */
  async lead(): Promise<void> {
    const mine = this.keyring.writeId;
    const hasRows = (await this.backend.collections()).some((name) => name !== OWN_COLLECTION);
    await this.#records.update(RECORD, (record) => {
      const inUse = this.#admit(record ? [record.current, ...record.older] : hasRows ? [PLAIN] : []);
      if (mine === (record?.current ?? PLAIN)) return undefined;
      return { current: mine, older: inUse.filter((id) => id !== mine) };
    });
    // No row may reach the disk under a key that the record there does not name.
    await this.backend.flush();
    this.#passOwed = this.keyring.size > 1;
    if (mine === PLAIN) return;
    this.advance().catch((error: unknown) => {
      this.log.warn('re-encrypting the store was interrupted and will go on', { detail: messageOf(error) });
    });
  }

  /** For a command beside a server: writes with the key that the server uses, and changes nothing. */
  async follow(): Promise<void> {
    const { current, older } = (await this.#records.get(RECORD)) ?? { current: PLAIN, older: [] };
    this.#admit([current, ...older]);
    this.keyring.writeId = current;
    this.#stopped = true;
  }

  /** For the target of a copy: names a key that no one has. That stops release 0.1.0, which reads no status. */
  async lockOut(): Promise<void> {
    await this.#records.put(RECORD, { current: 'unfinished-copy', older: [] });
  }

  /** For the target of a copy, once it holds every row. */
  async declareOnlyKey(): Promise<void> {
    const mine = this.keyring.writeId;
    await (mine === PLAIN
      ? this.#records.take(RECORD)
      : this.#records.put(RECORD, { current: mine, older: [] }));
    await this.backend.flush();
  }

  advance(): Promise<void> {
    return (this.#running ??= this.#advance().finally(() => (this.#running = undefined)));
  }

  async stop(): Promise<void> {
    if (this.#stopped) return;
    this.#stopped = true;
    await Promise.allSettled([this.#running]);
    await Promise.allSettled([this.#declareOwnKey()]);
  }

  #admit(inUse: string[]): string[] {
    if (inUse.includes(PLAIN)) this.keyring.readsPlain = true;
    if (inUse.every((id) => this.keyring.has(id))) return inUse;
    const message =
      this.keyring.size === 0
        ? 'the store is encrypted; set storage.encryptionKey to its key'
        : 'the store holds rows encrypted with another key; set storage.encryptionKey to that key, or list it in storage.previousEncryptionKeys';
    throw new Failure('unavailable', 'store_key', message);
  }

  /** A replica that still writes with an older key says so, and the others keep moving its rows. */
  #declareOwnKey(): Promise<unknown> {
    const mine = this.keyring.writeId;
    return this.#records.update(RECORD, (record) => {
      if (!record) return mine === PLAIN ? undefined : { current: mine, older: [] };
      if (record.current === mine || record.older.includes(mine)) return undefined;
      this.log.warn('another replica has changed storage.encryptionKey; this one still writes with the old');
      return { ...record, older: [...record.older, mine] };
    });
  }

  async #advance(): Promise<void> {
    if (this.#stopped) return;
    await this.#declareOwnKey();
    const record = await this.#records.find(RECORD);
    if (record?.value.current !== this.keyring.writeId) return;
    const { current, older } = record.value;
    if (older.length === 0 && !this.#passOwed) return;
    if (!older.every((id) => (id === PLAIN ? this.keyring.readsPlain : this.keyring.has(id)))) return;

    let rows = 0;
    for (const collection of await this.backend.collections()) {
      if (collection !== OWN_COLLECTION) rows += await this.#moveCollection(collection);
    }
    if (this.#stopped || !(await this.#records.put(RECORD, { current, older: [] }, record.version))) return;
    await this.backend.flush();
    await this.backend.sweep();
    this.#passOwed = false;
    const advice = this.keyring.size > 1 ? '; once every replica has it, previousEncryptionKeys can go' : '';
    this.log.info(`every stored row uses storage.encryptionKey${advice}`, { reencrypted: rows });
  }

  async #moveCollection(collection: string): Promise<number> {
    let moved = 0;
    for await (const page of pagesOf(this.backend, collection, { size: PAGE_SIZE })) {
      const stale = page.filter(({ value }) => keyIdOf(value) !== this.keyring.writeId);
      const results = await Promise.all(stale.map((row) => this.#moveRow(collection, row)));
      moved += results.filter(Boolean).length;
      await yieldToRequests();
      if (this.#stopped) break;
    }
    return moved;
  }

  async #moveRow(collection: string, { key, value, version }: Row): Promise<boolean> {
    let clear: string;
    try {
      clear = this.keyring.open(collection, key, value);
    } catch (error) {
      this.log.error('a stored row cannot be re-encrypted', { detail: messageOf(error) });
      return false;
    }
    await this.backend.rewrite(collection, key, version, this.keyring.seal(collection, key, clear));
    return true;
  }
}
