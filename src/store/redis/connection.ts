import { once } from 'node:events';
import { Failure, messageOf } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import type { RedisConfig } from '../config.ts';
import { type Client, createClient, placeOf } from './client.ts';
import { Replication } from './replication.ts';
import { AGAIN, type Script } from './scripts.ts';

type Keys = [string, ...string[]];
type Argument = string | number;

/** Long enough for Redis to load a large data set. */
const OPEN_MS = 30_000;

/** A name with several addresses fails with one error for each, and no message of its own. */
const reasonOf = (error: unknown): string =>
  messageOf(error instanceof AggregateError ? error.errors[0] : error);

/** The connection to Redis. Whatever goes wrong on it becomes an `unavailable` Failure. */
export class Connection {
  readonly client: Client;
  readonly place: string;
  readonly #replication: Replication;
  #lastError: string | undefined;

  constructor(
    config: RedisConfig,
    private readonly log: Logger,
  ) {
    this.client = createClient(config);
    this.place = placeOf(config);
    this.#replication = new Replication(
      this.client,
      config.waitForReplicas,
      log.child({ store: this.place }),
    );
    const note = (error: unknown): void => void (this.#lastError = reasonOf(error));
    // A cluster's own error says only that every node failed.
    if (config.cluster.length > 0) this.client.on('node error', note).on('error', () => undefined);
    else this.client.on('error', note);
  }

  async open(): Promise<void> {
    const { client, place, log } = this;
    // Any error ends the start. After a refused SELECT, ioredis would go on in database 0.
    const ready = once(client, 'ready', { signal: AbortSignal.timeout(OPEN_MS) });
    client.connect().catch(() => undefined);
    await this.attempt(() => ready);
    client.on('ready', () => {
      this.#lastError = undefined;
      log.info('the store is connected again', { store: place });
    });
  }

  async attempt<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    try {
      return await work(this.client);
    } catch (error) {
      if (error instanceof Failure) throw error;
      const reason = (this.client.status !== 'ready' && this.#lastError) || reasonOf(error);
      const cause = /\b(OOM|MISCONF)\b/.test(reason) ? 'store_full' : 'store_down';
      // The error is left behind: it holds the command's arguments.
      throw new Failure('unavailable', cause, `cannot use ${this.place}: ${reason}`);
    }
  }

  /** Runs a script to its end. It gets the time as its first argument. */
  run<Reply>(script: Script, keys: Keys, ...args: Argument[]): Promise<Reply> {
    return this.attempt(async (client) => {
      for (;;) {
        const rest = [keys.length, ...keys, Date.now(), ...args] as const;
        const reply = await client.evalsha(script.sha, ...rest).catch((error: unknown) => {
          if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
          return client.eval(script.source, ...rest);
        });
        if (reply !== AGAIN) return reply as Reply;
      }
    });
  }

  /** Like `run`, for a change that must outlive the primary. */
  write<Reply>(script: Script, keys: Keys, ...args: Argument[]): Promise<Reply> {
    return this.attempt(() =>
      this.#replication.confirmed(keys[0], () => this.run<Reply>(script, keys, ...args)),
    );
  }

  close(): void {
    this.client.disconnect();
  }
}
