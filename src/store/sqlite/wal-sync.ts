import { type FileHandle, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { CoalescedJob } from '../coalesced-job.ts';
import { type Connection, sqliteFailure } from './connection.ts';
import type { DisplacementCheck } from './displacement-check.ts';

/**
 * Makes commits durable off the event loop, many with one sync.
 *
 * With synchronous=NORMAL, SQLite still syncs the log before a checkpoint, the main file after it, and the
 * log's header when it starts the log anew. All that FULL adds is a sync of the log after each commit, and
 * that is done here. The log keeps its inode while our connection is open, and SQLite takes no locks on it,
 * so a second descriptor is safe. That is not so for the main file and -shm: never open those.
 */
export class WalSync {
  readonly #syncs = new CoalescedJob(() => this.#sync());
  #unsynced = false;
  #failed = false;
  #displaced = false;

  private constructor(
    private readonly file: string,
    private readonly log: FileHandle,
    private readonly connection: Connection,
    private readonly displacement: DisplacementCheck,
  ) {}

  static async open(file: string, connection: Connection, displacement: DisplacementCheck): Promise<WalSync> {
    // SQLite makes a new log's directory entry durable only with its own first sync.
    if (process.platform !== 'win32') {
      const folder = await open(dirname(file), 'r');
      await folder.sync().finally(() => folder.close());
    }
    return new WalSync(file, await open(`${file}-wal`, 'r+'), connection, displacement);
  }

  /** Once a sync has found the files gone, nothing more is written until they are back. */
  requireWritable(): void {
    if (this.#displaced) this.#requireInPlace();
  }

  noteWrite(): void {
    this.#unsynced = true;
  }

  flush(): Promise<void> {
    return this.#unsynced ? this.#syncs.request() : this.#syncs.join();
  }

  close(): Promise<void> {
    return this.log.close();
  }

  async #sync(): Promise<void> {
    this.#unsynced = false;
    try {
      this.requireWritable();
      // After a failed sync the kernel may never write those pages, and a gap voids the rest of the log.
      if (this.#failed && !(await this.connection.checkpoint())) throw new Error('an earlier sync failed');
      await this.log.datasync();
      this.#failed = false;
      await this.#confirmInPlace();
    } catch (error) {
      this.#failed = this.#unsynced = true;
      throw sqliteFailure(this.file, error);
    }
  }

  async #confirmInPlace(): Promise<void> {
    try {
      this.#requireInPlace();
    } catch (error) {
      // Emptying the log saves what a deleted one held, makes a moved file whole, and leaves nothing for
      // SQLite to apply to a file that took its place.
      if (!this.displacement.hasRivalLog()) await this.connection.checkpoint().catch(() => false);
      throw error;
    }
  }

  #requireInPlace(): void {
    const fault = this.displacement.fault();
    this.#displaced = fault !== undefined;
    if (fault) throw new Error(`${fault} while in use; put it back, or restart Narthex`);
  }
}
