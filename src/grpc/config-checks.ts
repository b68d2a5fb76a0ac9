import type { z } from 'zod';
import type { Problem } from '../config/finding.ts';
import { error } from '../config/finding.ts';
import { tlsProblems } from '../inbound/tls.ts';
import { grpcSection } from './config.ts';
import { exposureProblem } from './exposure.ts';

export function* grpcProblems(grpc: NonNullable<z.input<typeof grpcSection>>): Generator<Problem> {
  const usesTls = Boolean(grpc.tlsCert ?? grpc.tlsKey ?? grpc.tlsClientCA);
  yield* tlsProblems('grpc', grpc, usesTls);
  const { data: plain } = grpcSection.safeParse(
    { addr: grpc.addr, insecure: grpc.insecure },
    { jitless: true },
  );
  const exposure = plain && !grpc.tlsClientCA && exposureProblem(plain);
  if (exposure) yield error(['grpc', 'addr'], exposure);
}
