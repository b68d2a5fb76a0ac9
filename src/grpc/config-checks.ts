import type { z } from 'zod';
import type { Problem } from '../config/finding.ts';
import { warning } from '../config/finding.ts';
import { tlsProblems } from '../inbound/tls.ts';
import { grpcSection } from './config.ts';
import { isUnguarded } from './exposure.ts';

export function* grpcProblems(grpc: NonNullable<z.input<typeof grpcSection>>): Generator<Problem> {
  const usesTls = Boolean(grpc.tlsCert ?? grpc.tlsKey ?? grpc.tlsClientCA);
  yield* tlsProblems('grpc', grpc, usesTls);
  const { data: plain } = grpcSection.safeParse(
    { addr: grpc.addr, insecure: grpc.insecure },
    { jitless: true },
  );
  if (!plain?.addr || grpc.tlsClientCA || !isUnguarded(plain)) return;
  const what = `anyone who reaches the gRPC API could sign in as anyone, so it listens on 127.0.0.1:${plain.addr.port} only`;
  yield warning(
    ['grpc', 'addr'],
    `${what}; to open it, set grpc.tlsClientCA, or grpc.insecure: true if the network keeps others away`,
  );
}
