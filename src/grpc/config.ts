import { z } from 'zod';
import { file, flag } from '../../connectors/kit/fields.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { listenAddress } from '../inbound/address.ts';
import { tlsKeys } from '../inbound/tls.ts';

export const grpcSection = z
  .object({
    addr: listenAddress.describe('Where to serve the API, as host:port. Left out, it is off.'),
    ...tlsKeys,
    tlsClientCA: file().optional().describe('PEM file with the CA that must have signed each caller.'),
    reflection: flag().describe('Serve gRPC reflection.'),
    insecure: flag().describe('Allow an address off loopback without tlsClientCA.'),
  })
  .prefault({})
  .describe("Dex's management API.");

export type GrpcConfig = z.output<typeof grpcSection>;

export const grpcTraits: KeyTraits = {
  guardKeys: ['tlsClientCA'],
  // Whatever it was meant for, under grpc it would open the API.
  advice: [['insecure', 'remove it']],
};
