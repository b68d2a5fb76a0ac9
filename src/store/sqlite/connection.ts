import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from '@photostructure/sqlite';
import { Failure, messageOf } from '../../../connectors/failure.ts';

type Parameter = string | number | null;

const LOCK_WAIT_MS = 1000;
const MAX_PAUSE_MS = 16;
const SQLITE_BUSY = 5;
const SQLITE_FULL = 13;

/** SQLite's primary result code, or else the system's name for the error. */
function codeOf(error: unknown): number | string {
  if (!(error instanceof Error)) return '';
  if ('errcode' in error) return Number(error.errcode) & 0xff;
  return 'code' in error ? String(error.code) : '';
}

export function sqliteFailure(file: string, error: unknown): Failure {
  if (error instanceof Failure) return error;
  const code = codeOf(error);
  const full = [SQLITE_FULL, 'ENOSPC', 'EDQUOT'].includes(code);
  const cause = full ? 'store_full' : code === SQLITE_BUSY ? 'store_locked' : 'store_down';
  const fix = code === 'EACCES' ? `; let user ${process.getuid?.()} write to the file and its folder` : '';
  return new Failure('unavailable', cause, `cannot use ${file}: ${messageOf(error)}${fix}`, { cause: error });
}

const holdsNul = (value: Parameter | undefined): value is string =>
  typeof value === 'string' && value.includes('\0');

/** The driver cuts text at its first NUL, which would make two keys one. So such text is bound as bytes. */
function keepingNuls(sql: string, parameters: Parameter[]): [string, (Parameter | Buffer)[]] {
  if (!parameters.some(holdsNul)) return [sql, parameters];
  let position = 0;
  const casting = sql.replace(/\?(\d*)/g, (mark, number: string) =>
    holdsNul(parameters[number ? Number(number) - 1 : position++]) ? `CAST(${mark} AS TEXT)` : mark,
  );
  return [casting, parameters.map((value) => (holdsNul(value) ? Buffer.from(value) : value))];
}

/** One SQLite connection, with cached statements. It waits for another process's lock without blocking. */
export class Connection {
  readonly #database: DatabaseSyncInstance;
  readonly #statements = new Map<string, StatementSyncInstance>();

  constructor(private readonly file: string) {
    this.#database = new DatabaseSync(file, { returnArrays: true, timeout: 0 });
  }

  exec(sql: string): void {
    this.#database.exec(sql);
  }

  /** Returns the number of changed rows. */
  run(sql: string, ...parameters: Parameter[]): number {
    const [text, values] = keepingNuls(sql, parameters);
    return Number(this.#prepared(text).run(...values).changes);
  }

  one<Columns extends unknown[]>(sql: string, ...parameters: Parameter[]): Columns | undefined {
    const [text, values] = keepingNuls(sql, parameters);
    return this.#prepared(text).get(...values) as Columns | undefined;
  }

  all<Columns extends unknown[]>(sql: string, ...parameters: Parameter[]): Columns[] {
    const [text, values] = keepingNuls(sql, parameters);
    return this.#prepared(text).all(...values) as Columns[];
  }

  /** Runs `work`, again while the file is locked, and turns what it throws into a Failure. */
  async attempt<Result>(work: () => Result): Promise<Result> {
    const deadline = performance.now() + LOCK_WAIT_MS;
    for (let pause = 1; ; pause = Math.min(pause * 2, MAX_PAUSE_MS)) {
      try {
        if (!this.#database.isOpen) throw new Error('the store is closed');
        return work();
      } catch (error) {
        const locked = codeOf(error) === SQLITE_BUSY;
        if (!locked || performance.now() > deadline) throw sqliteFailure(this.file, error);
      }
      await sleep(pause);
    }
  }

  transaction<Result>(mode: 'DEFERRED' | 'IMMEDIATE', work: () => Result): Promise<Result> {
    return this.attempt(() => {
      this.exec(`BEGIN ${mode}`);
      try {
        const result = work();
        this.exec('COMMIT');
        return result;
      } catch (error) {
        if (this.#database.isTransaction) this.exec('ROLLBACK');
        throw error;
      }
    });
  }

  /** Moves the write-ahead log into the main file and empties it. False when another process is in the way. */
  async checkpoint(): Promise<boolean> {
    return (await this.attempt(() => this.one<[number]>('PRAGMA wal_checkpoint(TRUNCATE)')))?.[0] === 0;
  }

  close(): void {
    this.#statements.clear();
    if (this.#database.isOpen) this.#database.close();
  }

  #prepared(sql: string): StatementSyncInstance {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#database.prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement;
  }
}
