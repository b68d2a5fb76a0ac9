import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import { Agent, ProxyAgent } from 'undici';
import { Failure, messageOf } from '../../../connectors/failure.ts';
import type { HttpReply } from '../../../connectors/services.ts';
import type { Route } from '../../outbound/connections.ts';
import { proxyFor } from '../../outbound/proxy.ts';
import { send, wasDropped } from '../../outbound/send.ts';
import { readTrustedRoots } from '../../outbound/trust-store.ts';
import { CallLine } from './call-line.ts';
import type { Cluster } from './cluster.ts';

const CALLS_AT_ONCE = 16;
/** Lists are slow, and must leave room for reads and writes. */
const LISTS_AT_ONCE = 4;
const TIMEOUT_MS = 5000;
/** To fill one page, the server may have to read every object. */
const LIST_TIMEOUT_MS = 10_000;
const MAX_REPLY_BYTES = 128 * 1024 * 1024;
const TOKEN_AGE_MS = 30_000;
/** How long one call waits out 429s, and the longest pause that the server can ask for. */
const [PATIENCE_MS, LONGEST_PAUSE_MS] = [2500, 60_000];

const isList = (url: URL): boolean => url.searchParams.has('limit');

function routeTo({ server, ca, insecure, cert, key }: Cluster, env: NodeJS.ProcessEnv): Route {
  const secureContext = createSecureContext({
    ca: ca ?? readTrustedRoots(env),
    cert,
    key,
    allowPartialTrustChain: true,
  });
  const tls = { secureContext, rejectUnauthorized: !insecure };
  const pool = { connections: CALLS_AT_ONCE, keepAliveTimeout: 30_000 };
  const uri = proxyFor(new URL(server), env);
  const dispatcher = uri
    ? new ProxyAgent({ ...pool, uri, requestTls: tls })
    : new Agent({ ...pool, connect: { ...tls, autoSelectFamily: true } });
  return { dispatcher, proxied: uri !== undefined };
}

/** Calls to one API server: a few at a time, with a fresh token, and none while it asks for a pause. */
export class Connection {
  readonly place: string;
  readonly #route: Route;
  readonly #line: CallLine;
  readonly #lists: CallLine;
  #authorization: string | undefined;
  #readAt = performance.now();
  #pausedUntil = 0;

  constructor(
    private readonly cluster: Cluster,
    env: NodeJS.ProcessEnv,
  ) {
    this.place = `the Kubernetes namespace "${cluster.namespace}" at ${new URL(cluster.server).host}`;
    this.#authorization = cluster.readAuthorization();
    this.#route = routeTo(cluster, env);
    this.#line = new CallLine(this.place, CALLS_AT_ONCE);
    this.#lists = new CallLine(this.place, LISTS_AT_ONCE);
  }

  /** Resolves for any status but 429. */
  call(method: string, path: string, body?: object): Promise<HttpReply> {
    const url = new URL(this.cluster.server + path);
    const inLine = (): Promise<HttpReply> => this.#callInLine(method, url, body);
    return isList(url) ? this.#lists.run(inLine) : inLine();
  }

  async close(): Promise<void> {
    await this.#route.dispatcher.destroy();
  }

  #callInLine(method: string, url: URL, body?: object): Promise<HttpReply> {
    const lastStart = performance.now() + PATIENCE_MS;
    return this.#line.run(async () => {
      for (;;) {
        await this.#waitOutPause(lastStart);
        const reply = await this.#sendSignedIn(method, url, body && JSON.stringify(body));
        if (reply.status !== 429) return reply;
        const pause = Math.max(1, Number(reply.headers['retry-after']) || 1) * 1000;
        this.#pausedUntil = Math.max(
          this.#pausedUntil,
          performance.now() + Math.min(pause, LONGEST_PAUSE_MS),
        );
      }
    });
  }

  async #waitOutPause(lastStart: number): Promise<void> {
    while (this.#pausedUntil > performance.now()) {
      if (this.#pausedUntil > lastStart) {
        throw new Failure('unavailable', 'store_busy', `${this.place} has too many requests (429)`);
      }
      await sleep(this.#pausedUntil - performance.now());
    }
  }

  async #sendSignedIn(method: string, url: URL, body?: string): Promise<HttpReply> {
    if (performance.now() - this.#readAt > TOKEN_AGE_MS) this.#readAgain();
    const used = this.#authorization;
    const reply = await this.#send(method, url, body);
    if (reply.status !== 401) return reply;
    this.#readAgain();
    return this.#authorization === used ? reply : this.#send(method, url, body);
  }

  #readAgain(): void {
    this.#readAt = performance.now();
    try {
      this.#authorization = this.cluster.readAuthorization();
    } catch {
      // The file may be in mid-swap, and the token in hand may still be good.
    }
  }

  async #send(method: string, url: URL, body?: string): Promise<HttpReply> {
    const headers = {
      accept: 'application/json',
      ...(body && { 'content-type': 'application/json' }),
      ...(this.#authorization && { authorization: this.#authorization }),
    };
    const request = { method, headers, body, maxBytes: MAX_REPLY_BYTES };
    const attempt = (): Promise<HttpReply> =>
      send(this.#route, url, request, isList(url) ? LIST_TIMEOUT_MS : TIMEOUT_MS);
    try {
      return await attempt().catch((error: unknown) => {
        if (method === 'GET' && wasDropped(error)) return attempt();
        throw error;
      });
    } catch (error) {
      const problem = messageOf(error).replace('rootCAs', "the kubeconfig's certificate-authority");
      throw new Failure('unavailable', 'store_down', `the Kubernetes API server ${problem}`, {
        cause: error,
      });
    }
  }
}
