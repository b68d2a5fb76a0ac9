import { Failure } from '../../connectors/failure.ts';
import type { HttpClientFactory, HttpReply, HttpRequest, TlsTrust } from '../../connectors/services.ts';
import { Connections } from './connections.ts';
import { callFailure, send, wasDropped } from './send.ts';

/** For a whole call, redirects included. */
const TIMEOUT_MS = 10_000;
const MAX_REDIRECTS = 5;
const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);

export interface Outbound {
  client: HttpClientFactory;
  /** Calls already under way still finish. */
  close(): Promise<void>;
}

const isGet = (request: HttpRequest): boolean => (request.method ?? 'GET') === 'GET';

/** Requests that carry a body or credentials go only where they were addressed. */
function redirectOf(url: URL, request: HttpRequest, reply: HttpReply): URL | undefined {
  const { location } = reply.headers;
  if (!REDIRECT_STATUSES.has(reply.status) || !location || !isGet(request)) return undefined;
  if (Object.keys(request.headers ?? {}).some((name) => /^(?:authorization|cookie)$/i.test(name))) {
    return undefined;
  }
  const target = URL.parse(location, url.href);
  if (target && (target.protocol === 'https:' || target.origin === url.origin)) return target;
  throw callFailure(url, 'upstream_bad_redirect', 'redirects to another address that is not https://');
}

async function sendOver(
  connections: Connections,
  url: URL,
  request: HttpRequest,
  deadline: number,
): Promise<HttpReply> {
  const { onCertificates } = request;
  const route = await (onCertificates
    ? connections.inspected(url, onCertificates)
    : connections.shared(url, request.direct));
  const attempt = (): Promise<HttpReply> =>
    send(route, url, request, Math.max(1, Math.ceil(deadline - performance.now())));
  try {
    return await attempt();
  } catch (error) {
    if (wasDropped(error) && isGet(request)) return await attempt();
    throw error;
  } finally {
    if (onCertificates) await route.dispatcher.destroy();
  }
}

async function follow(
  connections: Connections,
  address: string,
  request: HttpRequest,
  deadline: number,
): Promise<HttpReply> {
  let url = URL.parse(address);
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new Failure(
      'upstream',
      'upstream_bad_url',
      'the address to call is not an http:// or https:// URL',
    );
  }
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const reply = await sendOver(connections, url, request, deadline);
    const next = redirectOf(url, request, reply);
    if (!next) return reply;
    url = next;
  }
  throw callFailure(url, 'upstream_bad_redirect', `redirects more than ${MAX_REDIRECTS} times`);
}

/** The one way out of the process for HTTP: CAs, proxy, time-out and size cap apply to every call. */
export function createOutbound({ env }: { env: NodeJS.ProcessEnv }): Outbound {
  const byTrust = new Map<string, Connections>();

  function connectionsFor(trust: TlsTrust): Connections {
    const key = trust.insecureSkipVerify
      ? 'any'
      : (trust.rootCAs ?? []).map((ca) => ca.fingerprint256).join();
    const connections = byTrust.get(key) ?? new Connections(trust, env);
    byTrust.set(key, connections);
    return connections;
  }

  return {
    client(trust = {}) {
      const connections = connectionsFor(trust);
      return (address, request = {}) => follow(connections, address, request, performance.now() + TIMEOUT_MS);
    },
    async close() {
      await Promise.all([...byTrust.values()].map((connections) => connections.close()));
    },
  };
}
