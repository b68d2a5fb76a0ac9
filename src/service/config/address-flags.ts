import { messageOf } from '../../../connectors/failure.ts';
import type { Reading } from '../../config/read/reading.ts';
import type { RawKeys } from '../../config/raw-keys.ts';
import { parseListenAddress } from '../../inbound/address.ts';

/** The addresses that `serve` takes as flags. */
export interface Overrides {
  webHttp?: string;
  webHttps?: string;
  telemetry?: string;
  grpc?: string;
}

const FLAGS: [keyof Overrides, flag: string, section: string, key: string][] = [
  ['webHttp', '--web-http-addr', 'web', 'http'],
  ['webHttps', '--web-https-addr', 'web', 'https'],
  ['telemetry', '--telemetry-addr', 'telemetry', 'http'],
  ['grpc', '--grpc-addr', 'grpc', 'addr'],
];

export function applyFlags(data: RawKeys, overrides: Overrides, reading: Reading): void {
  for (const [name, flag, section, key] of FLAGS) {
    const address = overrides[name];
    if (!address) continue;
    data[section] = { ...(data[section] as RawKeys | undefined), [key]: address };
    try {
      parseListenAddress(address);
    } catch (error) {
      reading.fail([section, key], `${flag}: ${messageOf(error)}`);
    }
  }
}

/**
 * For Go, 0.0.0.0 includes IPv6, which may be all that a pod has. This is only for a start as Dex,
 * since anyone else's firewall may count on IPv4 alone.
 */
export function includeIpv6(data: RawKeys): void {
  for (const [, , section, key] of FLAGS) {
    const keys = data[section] as RawKeys | undefined;
    const address = keys?.[key];
    if (typeof address === 'string') data[section] = { ...keys, [key]: address.replace(/^0\.0\.0\.0:/, ':') };
  }
}
