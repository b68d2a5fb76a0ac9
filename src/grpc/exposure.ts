import { BlockList, isIP } from 'node:net';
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
export function exposureProblem(grpc: GrpcConfig): string | undefined {
  if (Boolean(grpc.tlsCert) !== Boolean(grpc.tlsKey) || (grpc.tlsClientCA && !grpc.tlsCert)) {
    return "the gRPC API's TLS is incomplete; set both grpc.tlsCert and grpc.tlsKey";
  }
  if (!grpc.addr || grpc.tlsClientCA || grpc.insecure || isLoopback(grpc.addr.host)) return undefined;
  return 'anyone on the network could use the gRPC API; set grpc.tlsClientCA, listen on 127.0.0.1, or set grpc.insecure: true';
}
