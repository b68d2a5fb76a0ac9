import { isUtf8 } from 'node:buffer';
import type { Context } from 'koa';
import { JsonOverLimit, parseJson, type JsonLimits } from '../../connectors/kit/bounded-json.ts';
import { HttpFailure } from '../web/http-failure.ts';
import { Semaphore } from './semaphore.ts';
import { isObject, type JsonObject } from './attributes.ts';
import { scimFailure } from './error.ts';

const KIB = 1024;
/** Okta sends a whole group at once, at about 100 bytes and three values a member. */
const MAX_BYTES = 16 * KIB * KIB;
const LIMITS: JsonLimits = { depth: 10, values: 500_000 };

const SMALL_BYTES = 64 * KIB;
const SMALL_BYTES_AT_ONCE = 256 * KIB;
/** This much text can already hold all the values that one body may. */
const LARGE_BYTES_AT_ONCE = KIB * KIB;
/** Under the time that the listener gives a request to arrive. */
const WAIT_MS = 20_000;

function tooLarge(): HttpFailure {
  const advice = `The request is larger than the limit of ${MAX_BYTES} bytes.`;
  return new HttpFailure(413, 'body_too_large', `the body is over ${MAX_BYTES} bytes`, { advice });
}

function parse(bytes: Buffer): JsonObject {
  try {
    const body = isUtf8(bytes) ? parseJson(bytes, LIMITS) : undefined;
    if (isObject(body)) return body;
  } catch (error) {
    throw error instanceof JsonOverLimit ? scimFailure('invalidSyntax', `the body ${error.message}`) : error;
  }
  throw scimFailure('invalidSyntax', 'the body is not a JSON object in UTF-8');
}

/** Reads on until the body ends or has passed `enough` bytes. */
async function readPast(enough: number, { req }: Context, start: Buffer = Buffer.alloc(0)): Promise<Buffer> {
  const chunks = [start];
  let size = start.length;
  try {
    for await (const chunk of req.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      if ((size += chunk.length) > enough) break;
    }
  } catch {
    throw new HttpFailure(400, 'body_cut_short', 'the client left', { routine: true });
  }
  return Buffer.concat(chunks);
}

/**
 * A parsed body is many times its size, and lives until its writes are done, so bodies take turns.
 * Each connector's small ones have a queue of their own: no large push holds up a deactivation.
 */
export class BodyReader {
  readonly #large = new Semaphore(LARGE_BYTES_AT_ONCE);
  readonly #small = new Map<string, Semaphore>();

  async read<Result>(
    ctx: Context,
    connectorId: string,
    use: (body: JsonObject) => Promise<Result>,
  ): Promise<Result> {
    let giveBack: (() => void) | undefined;
    try {
      if (ctx.request.length > MAX_BYTES) throw tooLarge();
      const start = await readPast(SMALL_BYTES, ctx);
      const isSmall = start.length <= SMALL_BYTES;
      giveBack = await (isSmall
        ? this.#smallOf(connectorId).borrow(start.length, WAIT_MS)
        : this.#large.borrow(ctx.request.length || MAX_BYTES, WAIT_MS));
      if (!giveBack) {
        ctx.set('Retry-After', String(WAIT_MS / 1000));
        const advice = 'other requests are still being applied; send this one again';
        throw new HttpFailure(429, 'scim_busy', advice, { advice });
      }
      const bytes = isSmall ? start : await readPast(MAX_BYTES, ctx, start);
      if (bytes.length > MAX_BYTES) throw tooLarge();
      return await use(parse(bytes));
    } finally {
      giveBack?.();
      // A client that is still sending would not see the refusal.
      ctx.req.resume();
    }
  }

  #smallOf(connectorId: string): Semaphore {
    const semaphore = this.#small.get(connectorId) ?? new Semaphore(SMALL_BYTES_AT_ONCE);
    this.#small.set(connectorId, semaphore);
    return semaphore;
  }
}
