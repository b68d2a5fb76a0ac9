import { statSync } from 'node:fs';
import type { Logger } from '../../../connectors/services.ts';
import type { StorageConfig } from '../../store/config.ts';
import { locateSqlite } from '../../store/sqlite/location.ts';
import { type Damaged, type DexRecord, parseRecord } from './records.ts';
import { type DexSource, type Kind, unreadable } from './source.ts';
import { SqlSource } from './sql-source.ts';

interface Surroundings {
  env: NodeJS.ProcessEnv;
  log: Logger;
}

async function openSource(
  storage: StorageConfig,
  { env, log }: Surroundings,
): Promise<DexSource | undefined> {
  if (storage.type === 'kubernetes') {
    return (await import('./kubernetes-source.ts')).kubernetesSource(storage.config, env);
  }
  if (storage.type === 'postgres') {
    return new SqlSource((await import('./postgres-database.ts')).postgresDatabase(storage.config, env, log));
  }
  const location = storage.type === 'sqlite3' ? locateSqlite(storage.config.file, env) : undefined;
  if (location?.kind !== 'file' || !statSync(location.path, { throwIfNoEntry: false })?.isFile()) {
    return undefined;
  }
  return new SqlSource((await import('./sqlite-database.ts')).sqliteDatabase(location.path));
}

/** Dex's records in the place that `storage` names, if it has any there. Connects when it is first asked. */
export class DexStore {
  #source: Promise<DexSource | undefined> | undefined;
  #inspected: Promise<DexSource | undefined> | undefined;

  constructor(
    private readonly storage: StorageConfig,
    private readonly surroundings: Surroundings,
  ) {}

  /** Where the records are. Undefined when there are none. */
  async place(): Promise<string | undefined> {
    const source = await this.#reader();
    if (!source) return undefined;
    if (await this.get('keys', 'keys')) return source.place;
    // With Vault as its signer, Dex stores no keys.
    for (const kind of ['refreshToken', 'client', 'password', 'connector'] as const) {
      for await (const _ of this.all(kind)) return source.place;
    }
    return undefined;
  }

  /** Throws for a damaged record, which is a fault and not an absence. */
  async get<Of extends Kind>(kind: Of, ...key: string[]): Promise<DexRecord<Of> | undefined> {
    const source = await this.#reader();
    const raw = await source?.get(kind, ...key).catch((error: unknown) => this.#failed(error));
    if (!source || raw === undefined) return undefined;
    const record = parseRecord(kind, raw);
    if ('damaged' in record) throw unreadable(source.place, `in a record of ${kind}, ${record.damaged}`);
    return record;
  }

  async *all<Of extends Kind>(kind: Of): AsyncGenerator<DexRecord<Of> | Damaged> {
    for await (const raw of (await this.#reader())?.all(kind) ?? []) yield parseRecord(kind, raw);
  }

  /** A later question connects again. */
  async close(): Promise<void> {
    const source = this.#source;
    this.#source = this.#inspected = undefined;
    await (await source?.catch(() => undefined))?.close();
  }

  #reader(): Promise<DexSource | undefined> {
    return (this.#inspected ??= this.#inspect().catch((error: unknown) => this.#failed(error)));
  }

  async #inspect(): Promise<DexSource | undefined> {
    this.#source ??= openSource(this.storage, this.surroundings).catch((error: unknown) => {
      this.#source = undefined;
      throw error;
    });
    const source = await this.#source;
    if (await source?.inspect()) return source;
    this.#inspected = undefined;
    return undefined;
  }

  /** The tables may have been dropped or migrated since we looked. */
  #failed(error: unknown): never {
    this.#inspected = undefined;
    throw error;
  }
}
