import { once } from 'node:events';
import { createServer } from 'node:http';
import type { RequestListener, Server, ServerOptions, ServerResponse } from 'node:http';
import { messageOf } from '../../connectors/failure.ts';
import type { ListenAddress } from '../inbound/address.ts';
import { describeAddress } from '../inbound/address.ts';
import { headersFit, MAX_HEADER_BYTES, MAX_TOKEN_BYTES } from '../web/size-limits.ts';

export const SERVER_LIMITS = {
  maxHeaderSize: MAX_HEADER_BYTES + MAX_TOKEN_BYTES,
  headersTimeout: 10_000,
  requestTimeout: 30_000,
  connectionsCheckingInterval: 1000,
  // Longer than load balancers keep an idle connection, so that they never reuse one that we just closed.
  keepAliveTimeout: 75_000,
} satisfies ServerOptions;

const MAX_CONNECTIONS = 10_000;

/** Under the 30 s after which Kubernetes kills a pod. */
const DRAIN_MS = 25_000;

export interface Listener {
  /** Takes no more connections, and resolves when the requests under way have their replies. */
  drain(): Promise<void>;
}

const HINTS: Record<string, string> = {
  EADDRINUSE: 'another program has this port; stop it, or choose another port',
  EACCES: 'this user may not take the port; choose one above 1023',
  EADDRNOTAVAIL: 'this machine does not have the address; use one of its own, or 0.0.0.0',
};

/** `key` is where the config gave the address. */
export async function listen(
  key: string,
  address: ListenAddress,
  handle: RequestListener,
  server: Server = createServer(SERVER_LIMITS),
): Promise<Listener> {
  const open = new Set<ServerResponse>();
  server.maxConnections = MAX_CONNECTIONS;
  server.on('request', (request, response) => {
    if (!server.listening) response.shouldKeepAlive = false;
    open.add(response.once('close', () => open.delete(response)));
    if (headersFit(request)) handle(request, response);
    else response.writeHead(431, { Connection: 'close' }).end();
  });
  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    const hint = HINTS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new Error(`${key}: cannot listen on ${describeAddress(address)}: ${hint}`, { cause: error });
  }

  return {
    async drain() {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const response of open) response.shouldKeepAlive = false;
      const deadline = performance.now() + DRAIN_MS;
      // Browsers open connections ahead of need, and those would otherwise hold the stop up.
      const watch = setInterval(() => {
        if (open.size === 0 || performance.now() > deadline) server.closeAllConnections();
      }, 100);
      await closed;
      clearInterval(watch);
    },
  };
}
