import type { IncomingMessage } from 'node:http';
import { BlockList, isIP } from 'node:net';
import type { WebConfig } from './config.ts';

const NEARBY = ['127.0.0.0/8', '::1', '10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'];

const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');

function membership(networks: string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const network of networks) {
    const [address = '', bits] = network.split('/');
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(bits), familyOf(address));
  }
  return (address) => list.check(address, familyOf(address));
}

/** Some proxies add the port, and a dual-stack socket reports IPv4 in IPv6 form. */
function bareAddress(text: string): string {
  return text
    .trim()
    .replace(/^\[(.*)\](?::\d+)?$/, '$1')
    .replace(/^(?:::ffff:)?([\d.]+)(?::\d+)?$/i, '$1');
}

export function clientAddressReader({
  header,
  trustedProxies,
}: WebConfig['clientRemoteIP']): (request: IncomingMessage) => string {
  const isListed = membership(trustedProxies);
  const maySpeak = trustedProxies.length > 0 ? isListed : membership(NEARBY);
  return (request) => {
    let address = bareAddress(request.socket.remoteAddress ?? '');
    if (!header || !maySpeak(address)) return address;
    // Each proxy appends its peer. What stands before the first stranger, that stranger wrote.
    const hops = String(request.headers[header.toLowerCase()] ?? '').split(',');
    for (const hop of hops.reverse().map(bareAddress)) {
      if (!isIP(hop)) break;
      address = hop;
      if (!isListed(hop)) break;
    }
    return address;
  };
}

export const isLoopback = (address: string): boolean => address === '::1' || address.startsWith('127.');

/** What limits count by: one subscriber has a whole /64 of IPv6. */
export const subscriberOf = (address: string): string => networkOf(address, 64);

/** Who is charged when something shared runs short. Anyone can get a /48 of IPv6, and with it many subscribers. */
export const siteOf = (address: string): string => networkOf(address, 48);

function networkOf(address: string, bits: number): string {
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address.split('::').map((part) => part.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0'), ...tail];
  return `${groups
    .slice(0, bits / 16)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':')}::/${bits}`;
}
