import type pg from 'pg';
import type { Logger } from '../../../connectors/services.ts';
import type { PostgresConfig } from './config.ts';
import { failureOf } from './failures.ts';
import { CONNECTIONS, createPool } from './pool.ts';
import { runStatement, STATEMENT_MS, type StatementKind } from './statement.ts';
import { placeOf, type Target, targetOf } from './target.ts';

const SILENCE_MS = STATEMENT_MS + 500;
const WAIT_MS = 5000;

function within<Result>(ms: number, message: string, work: Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(message)), ms);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Connects when asked, and creates nothing. Whatever goes wrong becomes an `unavailable` Failure. */
export class Connection {
  readonly place: string;
  readonly #target: Target;
  #pool: pg.Pool | undefined;
  #hasConnected = false;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly config: PostgresConfig,
    private readonly env: NodeJS.ProcessEnv,
    private readonly log: Logger,
  ) {
    this.#target = targetOf(config, env);
    this.place = placeOf(this.#target);
  }

  /** One statement, as one transaction. It is sent once: after a failure, a write may or may not stand. */
  async query<Row>(sql: string, parameters: unknown[] = [], kind: StatementKind = 'durable'): Promise<Row[]> {
    let client: pg.PoolClient | undefined;
    try {
      if (this.#closing) throw new Error('the store is closed');
      const pool = (this.#pool ??= createPool(this.config, this.env, this.#target, this.log));
      client = await this.#borrow(pool);
      const silence = `no answer within ${SILENCE_MS / 1000} s`;
      const rows = await within(SILENCE_MS, silence, runStatement<Row>(client, sql, parameters, kind));
      const isSpare = pool.waitingCount === 0 && pool.idleCount >= (this.config.maxIdleConns || CONNECTIONS);
      client.release(isSpare);
      return rows;
    } catch (error) {
      // Never reused: the next connection may lead to a new primary.
      client?.release(true);
      throw failureOf(error, this.place);
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#pool?.end() ?? Promise.resolve());
  }

  /** A start may take all of `connectionTimeout`. A request may not. */
  async #borrow(pool: pg.Pool): Promise<pg.PoolClient> {
    const coming = pool.connect();
    try {
      const timeout = 'timeout exceeded when waiting for a connection';
      const client = await (this.#hasConnected ? within(WAIT_MS, timeout, coming) : coming);
      this.#hasConnected = true;
      return client;
    } catch (error) {
      coming.then((late) => late.release()).catch(() => undefined);
      throw error;
    }
  }
}
