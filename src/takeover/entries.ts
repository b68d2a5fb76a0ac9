import { messageOf } from '../../connectors/failure.ts';
import type { Accounts } from '../accounts/accounts.ts';
import { MAX_ID_LENGTH, mayBeStored } from '../catalog/stored-entries.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import type { Damaged, DexRecord } from './dex-store/records.ts';
import { type EntryKind, entryKinds, type Kind, type Rows } from './entry-kinds.ts';
import type { InFile } from './in-file.ts';
import type { Ledger } from './ledger.ts';

/**
 * - `adopted`: new at Dex, or changed there and not here.
 * - `adopted earlier`: whatever has become of it here since.
 * - `left out`: Dex's record is not used, for `reason`.
 * - `deleted`: ours is still as it was adopted, and Dex's is gone, or is left out for `reason`.
 */
export interface Entry<Of extends Kind = Kind> {
  name: string;
  outcome: 'adopted' | 'adopted earlier' | 'left out' | 'deleted';
  reason?: string;
  /** What Dex's record is as a row of ours, if it can be one. */
  row?: Rows[Of];
  /** Of the row that the ledger had when the plan was made. */
  seenHash?: string;
}

export type Entries = { [Of in Kind]: Entry<Of>[] };

export const KINDS = ['client', 'password', 'connector'] as const;

interface Parts {
  dex: DexStore;
  inFile: InFile;
  store: Store;
  accounts: Accounts;
  ledger: Ledger;
}

const WRITES_AT_ONCE = 25;

const HIDDEN = {
  outcome: 'left out',
  reason: 'the config file has one of this name, which hides it',
} as const;

const hashOf = (row: object): string => hashSecret(JSON.stringify(row));
const ledgerKey = (kind: Kind, name: string): string => `${kind}:${hashSecret(name)}`;

function rowOf<Of extends Kind>(
  kind: EntryKind<Of>,
  name: string,
  record: DexRecord<Kind> | Damaged,
): Rows[Of] {
  if ('damaged' in record) throw new Error(record.damaged);
  if (!mayBeStored(name)) throw new Error(`its name is longer than ${MAX_ID_LENGTH} characters`);
  const [unknown] = record.unknownFields;
  if (unknown) throw new Error(`Narthex does not know its field ${unknown}, which may restrict it`);
  return kind.rowOf(record as DexRecord<Of>);
}

/** Compares the hashes of Dex's row, of ours, and of Dex's when we last looked. A change made here wins. */
function outcomeOf(theirs: string, ours?: string, seen?: string): Pick<Entry, 'outcome' | 'reason'> {
  if (theirs === seen || (seen && !ours)) return { outcome: 'adopted earlier' };
  if (ours === seen || ours === theirs) return { outcome: 'adopted' };
  return { outcome: 'left out', reason: 'one of this name was made or changed here, and stays' };
}

/** Dex's clients, passwords and connectors. They may change at Dex while it still runs, or after going back to it. */
export class DexEntries {
  readonly #kinds: ReturnType<typeof entryKinds>;

  constructor(private readonly parts: Parts) {
    this.#kinds = entryKinds(parts.store, parts.accounts, parts.inFile);
  }

  /** Only reads. */
  async plan(): Promise<Entries> {
    return {
      client: await this.#plan('client'),
      password: await this.#plan('password'),
      connector: await this.#plan('connector'),
    };
  }

  /** Replicas may do this at once, and after a crash it can be done again. */
  async adopt(entries: Entries, { mayDelete }: { mayDelete: boolean }): Promise<void> {
    const adoptAll = async <Of extends Kind>(kind: Of): Promise<void> => {
      const due: Entry<Of>[] = entries[kind].filter(({ outcome, row, seenHash }) =>
        outcome === 'deleted' ? mayDelete : row && hashOf(row) !== seenHash,
      );
      while (due.length > 0)
        await Promise.all(due.splice(-WRITES_AT_ONCE).map((entry) => this.#adopt(kind, entry)));
    };
    for (const kind of KINDS) await adoptAll(kind);
    if (entries.password.length > 0) await this.parts.accounts.noteHighestCost();
  }

  async #plan<Of extends Kind>(of: Of): Promise<Entry<Of>[]> {
    const { dex, inFile, ledger } = this.parts;
    const kind: EntryKind<Of> = this.#kinds[of];
    // The ledger is written last and read first, so it names no row that we then fail to see.
    const [seen, ours] = [new Map<string, string>(), new Map<string, string>()];
    for await (const { value } of ledger.entries.scan(of)) seen.set(value.name, value.hash);
    for await (const [name, row] of kind.stored()) if (!inFile[of].has(name)) ours.set(name, hashOf(row));
    const isAsAdopted = (name: string): boolean => seen.has(name) && seen.get(name) === ours.get(name);

    const entries = new Map<string, Entry<Of>>();
    for await (const record of dex.all<Kind>(of)) {
      const name = kind.nameOf(
        'damaged' in record ? record.name : 'email' in record ? record.email : record.id,
      );
      const seenHash = seen.get(name);
      try {
        const row = rowOf(kind, name, record);
        const outcome = inFile[of].has(name) ? HIDDEN : outcomeOf(hashOf(row), ours.get(name), seenHash);
        entries.set(name, { name, seenHash, row, ...outcome });
      } catch (error) {
        const reason = messageOf(error).replaceAll('\n', '; ');
        entries.set(name, { name, seenHash, reason, outcome: isAsAdopted(name) ? 'deleted' : 'left out' });
      }
    }
    for (const [name, seenHash] of seen) {
      if (!entries.has(name) && isAsAdopted(name)) entries.set(name, { name, seenHash, outcome: 'deleted' });
    }
    return [...entries.values()];
  }

  async #adopt<Of extends Kind>(of: Of, { name, outcome, row, seenHash }: Entry<Of>): Promise<void> {
    const { entries } = this.parts.ledger;
    const kind: EntryKind<Of> = this.#kinds[of];
    const key = ledgerKey(of, name);
    // Another replica may be ahead and serving, and this entry deleted here since we made the plan.
    if ((await entries.get(key))?.hash !== seenHash) return;
    if (!row) {
      await kind.remove(name);
      await entries.take(key);
      return;
    }
    if (outcome === 'adopted') await kind.put(row);
    // Also for one that ours keeps out, which must not take its place once ours is gone.
    await entries.put(key, { kind: of, name, hash: hashOf(row) });
  }
}
