import { BlockList, isIP } from 'node:net';
import type { ListenAddress } from '../inbound/address.ts';
import type { GrpcConfig } from './config.ts';

function isLoopback(host = ''): boolean {
  const family = isIP(host);
  if (family === 0) return host.toLowerCase() === 'localhost';
  const loopback = new BlockList();
  loopback.addSubnet('127.0.0.0', 8);
  loopback.addAddress('::1', 'ipv6');
  return loopback.check(host, family === 4 ? 'ipv4' : 'ipv6');
}

/** Whoever can call the API can become any user, and a client certificate is its only authentication. */
export const isUnguarded = (grpc: Pick<GrpcConfig, 'addr' | 'tlsClientCA' | 'insecure'>): boolean =>
  grpc.addr !== undefined && !grpc.tlsClientCA && !grpc.insecure && !isLoopback(grpc.addr.host);

/** Argo CD always asks for an open address, and lets nobody change that, so it cannot be an error. */
export function addressToBind(grpc: Parameters<typeof isUnguarded>[0]): ListenAddress | undefined {
  return grpc.addr && isUnguarded(grpc) ? { host: '127.0.0.1', port: grpc.addr.port } : grpc.addr;
}
