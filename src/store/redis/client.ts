import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { RedisConfig } from '../config.ts';
import { addingToAddress, sentinelConnectorWith, tlsByHost } from './tls.ts';

export type Client = Redis | Cluster;

const SILENCE_MS = 2000;
const SLOTS_REFRESH_MS = 2000;

const retryDelay = (attempt: number): number => Math.min(attempt * 50, 500);

// A command is sent once or refused at once. Sent again, a `take` that had worked would find nothing.
const FAIL_FAST = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
} satisfies RedisOptions;

const EVERY_CONNECTION = {
  protocol: 2,
  disableClientInfo: true,
  connectTimeout: SILENCE_MS,
  commandTimeout: SILENCE_MS,
  // Drops a connection that has gone silent, so that later requests need not wait to find out.
  socketTimeout: SILENCE_MS,
  disconnectTimeout: 100,
  keepAlive: 15_000,
} satisfies RedisOptions;

/** For messages: it holds no credentials. */
export function placeOf({ url, sentinels, name, cluster }: RedisConfig): string {
  if (url) return `Redis at ${new URL(url).host}`;
  const nodes = [...sentinels, ...cluster].map(({ host, port }) => `${host}:${port}`).join(', ');
  return cluster.length > 0 ? `the Redis cluster at ${nodes}` : `Redis "${name}" of the sentinels ${nodes}`;
}

/** A client that has yet to connect, and that reconnects for as long as it lives. */
export function createClient(config: RedisConfig): Client {
  const url = config.url === undefined ? undefined : new URL(config.url);
  const tlsFor = tlsByHost(config.tls ?? url?.protocol === 'rediss:', [
    ...config.sentinels,
    ...config.cluster,
  ]);
  const connection = {
    ...EVERY_CONNECTION,
    username: config.username ?? decodeURIComponent(url?.username ?? ''),
    password: config.password ?? decodeURIComponent(url?.password ?? ''),
  };
  if (config.cluster.length > 0) {
    const seeds = config.cluster.map((node) => ({ ...node, tls: tlsFor?.(node.host) }));
    return new Cluster(seeds, {
      natMap: tlsFor && addingToAddress((host) => ({ tls: tlsFor(host) })),
      lazyConnect: true,
      enableOfflineQueue: false,
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      retryDelayOnTryAgain: 50,
      slotsRefreshInterval: SLOTS_REFRESH_MS,
      clusterRetryStrategy: retryDelay,
      // Certificates name hosts, so a name must not be swapped for its address.
      dnsLookup: (host, found) => found(null, host),
      redisOptions: { ...connection, autoResendUnfulfilledCommands: false },
    });
  }
  const single = {
    ...connection,
    ...FAIL_FAST,
    db: config.db ?? Number(url?.pathname.slice(1) ?? 0),
    retryStrategy: retryDelay,
    // The primary has become a replica, and its name or the sentinels now lead elsewhere.
    reconnectOnError: (error: Error) => /\bREADONLY\b/.test(error.message),
  };
  if (url) {
    const host = url.hostname.replace(/^\[|\]$/g, '');
    return new Redis({ ...single, host, port: Number(url.port || 6379), tls: tlsFor?.(host) });
  }
  return new Redis({
    ...single,
    sentinels: config.sentinels,
    name: config.name,
    sentinelUsername: config.sentinelUsername,
    sentinelPassword: config.sentinelPassword,
    ...(tlsFor && {
      tls: {},
      enableTLSForSentinelMode: true,
      natMap: addingToAddress(tlsFor),
      Connector: sentinelConnectorWith(tlsFor),
    }),
    sentinelCommandTimeout: SILENCE_MS,
    sentinelRetryStrategy: retryDelay,
    sentinelReconnectStrategy: retryDelay,
    failoverDetector: true,
  });
}
