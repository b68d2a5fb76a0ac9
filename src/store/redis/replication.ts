import { Cluster, Command, type Redis } from 'ioredis';
import type { Logger } from '../../../connectors/services.ts';
import { CoalescedJob } from '../coalesced-job.ts';
import type { Client } from './client.ts';
import { AnyReplica, unconfirmed, waitForCount } from './replica-wait.ts';

/**
 * Holds each write back until replicas have it. WAIT vouches only for its own connection, so it cannot be
 * left to `flush`: after a failover, that would ask the new primary about writes that it never saw.
 */
export class Replication {
  readonly #waits = new WeakMap<object, CoalescedJob>();

  constructor(
    private readonly client: Client,
    /** Unset means one, while the primary has one. */
    private readonly replicas: number | undefined,
    private readonly log: Logger,
  ) {}

  async confirmed<Result>(key: string, write: () => Promise<Result>): Promise<Result> {
    if (this.replicas === 0) return write();
    const primary = this.#primaryOf(key);
    const socket = primary?.stream;
    const result = await write();
    if (primary) await this.#waitsOf(primary).request();
    // A cluster opens a node's connection with its first command.
    const sameSocket = socket === undefined || socket === primary?.stream;
    if (!primary || primary !== this.#primaryOf(key) || !sameSocket) throw unconfirmed('the primary changed');
    return result;
  }

  /** For each socket, since the next one may lead to another server. */
  #waitsOf(primary: Redis): CoalescedJob {
    const socket = primary.stream ?? primary;
    let waits = this.#waits.get(socket);
    if (!waits) this.#waits.set(socket, (waits = new CoalescedJob(this.#waitAt(primary))));
    return waits;
  }

  #waitAt(primary: Redis): () => Promise<void> {
    const { replicas } = this;
    if (replicas !== undefined) return () => waitForCount(primary, replicas);
    const anyReplica = new AnyReplica(primary, this.log);
    return () => anyReplica.wait();
  }

  #primaryOf(key: string): Redis | undefined {
    const { client } = this;
    if (!(client instanceof Cluster)) return client;
    const address = client.slots[new Command('get', [key]).getSlot() ?? 0]?.[0];
    return client.nodes('master').find(({ options }) => `${options.host}:${options.port}` === address);
  }
}
