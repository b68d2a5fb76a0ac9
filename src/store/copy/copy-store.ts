import { messageOf } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import type { Entry } from '../backend.ts';
import type { StorageConfig } from '../config.ts';
import { isInMemory } from '../sqlite/location.ts';
import type { Store } from '../store.ts';
import { Claim } from './claim.ts';
import { Fingerprint } from './fingerprint.ts';
import { refusalOf } from './refusal.ts';
import { countRows, forEachRow } from './rows.ts';
import { ClaimedStore, type Side, withSide } from './sides.ts';

interface CopyOptions {
  log: Logger;
  env: NodeJS.ProcessEnv;
  /** Gets each line of progress. */
  tell(this: void, line: string): void;
  /** Runs once the target has every row. If it throws, the target stays incomplete. */
  beforeComplete?(target: Store): Promise<void>;
}

const PROGRESS_MS = 2000;

/** Copies every row to a store that is not in use, and returns how many there were. */
export async function copyStore(
  from: StorageConfig,
  to: StorageConfig,
  options: CopyOptions,
): Promise<number> {
  if (isInMemory(from) || isInMemory(to)) {
    const side = isInMemory(from) ? 'source' : 'target';
    throw new Error(
      `the ${side} is a memory store, which lasts only as long as its server; name a lasting one`,
    );
  }
  return withSide('source', from, options, async (source) => {
    const total = await countRows(source.backend);
    if (total === 0) throw new Error('the source holds no rows; check storage.config in the first config');
    return withSide('target', to, options, async (target) => {
      const claim = await Claim.acquire(target.backend, options.tell);
      if (!claim) throw await refusalOf(source.backend, target.backend, to);
      const rows = await new Copy(source, target, claim, options).run(total).catch(async (error: unknown) => {
        // This only spares the next run its wait.
        await claim.end('copy-failed').catch(() => undefined);
        throw error;
      });
      await claim.end('in-use');
      return rows;
    });
  });
}

class Copy {
  readonly #destination: Store;
  readonly #copied = new Fingerprint(Date.now());

  constructor(
    private readonly source: Side,
    private readonly target: Side,
    private readonly claim: Claim,
    private readonly options: CopyOptions,
  ) {
    this.#destination = new ClaimedStore(target, claim);
  }

  async run(total: number): Promise<number> {
    const { source, target, claim, options } = this;
    await target.keyChange.lockOut();
    await this.#emptyTarget();
    const rows = await this.#pass(source, 'copying', total, (collection, entry) =>
      this.#copyRow(collection, entry),
    );
    await options.beforeComplete?.(this.#destination);
    await this.#requireSourceUnchanged(rows);
    await claim.hold();
    await target.keyChange.declareOnlyKey();
    return rows;
  }

  /** What an earlier run left may have another key, or be gone from the source. */
  async #emptyTarget(): Promise<void> {
    const { target } = this;
    const left = await countRows(target.backend);
    if (left === 0) return;
    await this.#pass(target, 'removing an unfinished copy', left, (collection, { key }) =>
      target.backend.take(collection, key),
    );
  }

  async #copyRow(collection: string, entry: Entry): Promise<void> {
    const { key, value, expiresAt, tags } = entry;
    this.#copied.add(collection, entry);
    let clear: string;
    try {
      clear = this.source.keyring.open(collection, key, value);
    } catch (error) {
      throw new Error(`the source's row ${JSON.stringify(key)}: ${messageOf(error)}`, { cause: error });
    }
    if (await this.#destination.put(collection, key, clear, { expiresAt, tags, ifVersion: null })) return;
    throw new Error('something else writes to the target; stop it, and run the copy again');
  }

  /** A token that was spent after its row was read would be good again in the target. */
  async #requireSourceUnchanged(rows: number): Promise<void> {
    const found = new Fingerprint(this.#copied.start);
    await this.#pass(this.source, 'checking the source for changes', rows, (collection, entry) =>
      found.add(collection, entry),
    );
    if (found.matches(this.#copied)) return;
    throw new Error('the source changed during the copy; stop every server on it, and run the copy again');
  }

  async #pass(
    { backend }: Side,
    doing: string,
    total: number,
    visit: (collection: string, entry: Entry) => unknown,
  ): Promise<number> {
    let [done, tellAt] = [0, 0];
    await forEachRow(backend, async (collection, entry) => {
      if (performance.now() >= tellAt) {
        tellAt = performance.now() + PROGRESS_MS;
        this.options.tell(`${doing}: ${done} of ${total} rows`);
      }
      await this.claim.hold();
      await visit(collection, entry);
      done++;
    });
    return done;
  }
}
