import { z } from 'zod';
import type { ConnectorContext } from '../../connector.ts';
import { Failure, messageOf } from '../../failure.ts';
import type { HttpReply } from '../../services.ts';
import { parseObject, textOf } from './json.ts';

const RETRY_MS = 30_000;
const MAX_STALE_MS = 24 * 3_600_000;

/** Reads a published JSON document, or throws an `upstream` Failure with this code. */
export function readDocument<Value>(
  reply: HttpReply,
  schema: z.ZodType<Value>,
  { url, code }: { url: string; code: string },
): Value {
  const fail = (problem: string): Failure => new Failure('upstream', code, `${url} ${problem}`);
  const body = parseObject(reply.body);
  if (reply.status !== 200) {
    const reason = textOf(body?.error_description);
    throw fail(`answered with status ${reply.status}${reason ? `: ${reason}` : ''}`);
  }
  if (!body) throw fail(`is not a JSON object (content type ${reply.headers['content-type'] ?? 'none'})`);
  const parsed = schema.safeParse(body);
  if (parsed.success) return parsed.data;
  throw fail(`cannot be used: ${z.prettifyError(parsed.error).replace(/\s+/g, ' ')}`);
}

/** Loaded on first use and when old. Callers share one load, and the last good copy bridges an outage. */
export class CachedDocument<Value> {
  #copy: { value: Value; loadedAt: number } | undefined;
  #dueAt = 0;
  #loading: Promise<Value> | undefined;

  constructor(
    private readonly load: () => Promise<Value>,
    private readonly lifetimeMs: number,
    private readonly context: Pick<ConnectorContext, 'now' | 'log'>,
  ) {}

  async get(): Promise<Value> {
    const { now, log } = this.context;
    const copy = this.#copy;
    if (!copy || now() - copy.loadedAt > MAX_STALE_MS) return this.reload();
    if (now() < this.#dueAt) return copy.value;
    try {
      return await this.reload();
    } catch (error) {
      this.#dueAt = now() + RETRY_MS;
      log.warn("using the last good copy of an upstream's document", { detail: messageOf(error) });
      return copy.value;
    }
  }

  reload(): Promise<Value> {
    this.#loading ??= this.load()
      .then((value) => {
        this.#copy = { value, loadedAt: this.context.now() };
        this.#dueAt = this.#copy.loadedAt + this.lifetimeMs;
        return value;
      })
      .finally(() => (this.#loading = undefined));
    return this.#loading;
  }
}
