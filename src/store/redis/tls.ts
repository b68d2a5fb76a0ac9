import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { type NatMap, type Redis, type RedisOptions, type SentinelAddress, SentinelConnector } from 'ioredis';
import type { RedisConfig } from '../config.ts';

export type TlsFor = (host: string) => ConnectionOptions;

/**
 * Node sends SNI only when given a name, and ioredis has one set of TLS options for all servers. This gives
 * each host its own. `seeds` are the configured sentinels or cluster nodes.
 */
export function tlsByHost(tls: RedisConfig['tls'], seeds: { host: string }[]): TlsFor | undefined {
  if (!tls) return undefined;
  const { caFile, certFile, keyFile, serverName } = tls === true ? ({} as Exclude<typeof tls, true>) : tls;
  const seedHosts = seeds.map(({ host }) => host);
  const seedNames = seedHosts.filter((host) => !isIP(host));

  function namesOf(host: string): string[] {
    if (serverName !== undefined) return [serverName];
    // Seeds often announce the other nodes by address, though all share a certificate for the seeds' name.
    return isIP(host) && !seedHosts.includes(host) ? [host, ...seedNames] : [host];
  }

  return (host) => {
    const names = namesOf(host);
    return {
      ca: caFile?.bytes,
      cert: certFile?.bytes,
      key: keyFile?.bytes,
      // SNI takes neither an address nor a final dot.
      servername: names.find((name) => !isIP(name))?.replace(/\.$/, ''),
      checkServerIdentity(_, certificate) {
        const errors = names.map((name) => checkServerIdentity(name, certificate));
        return errors.includes(undefined) ? undefined : errors[0];
      },
    };
  };
}

/** ioredis passes each address that it learns through `natMap`, and connects with all that comes back. */
export function addingToAddress(more: (host: string) => object): NatMap {
  return (address) => {
    const colon = address.lastIndexOf(':');
    const host = address.slice(0, colon);
    return { host, port: Number(address.slice(colon + 1)), ...more(host) };
  };
}

/** No option reaches the connection to a single sentinel, so this overrides a method that ioredis keeps private. */
export function sentinelConnectorWith(tlsFor: TlsFor): RedisOptions['Connector'] {
  const Base = SentinelConnector as unknown as new (options: unknown) => {
    connectToSentinel(address: SentinelAddress, options?: RedisOptions): Redis;
  };
  return class extends Base {
    override connectToSentinel(address: SentinelAddress, options?: RedisOptions): Redis {
      return super.connectToSentinel(address, { ...options, tls: tlsFor(address.host) });
    }
  } as unknown as RedisOptions['Connector'];
}
