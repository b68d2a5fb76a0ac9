import type { Command } from 'commander';
import type { Overrides } from '../service/config/address-flags.ts';

export interface AddressFlags {
  webHttpAddr?: string;
  webHttpsAddr?: string;
  telemetryAddr?: string;
  grpcAddr?: string;
}

/** Dex's flags for `serve`. A config that relies on them can be checked only with them. */
export function withAddressFlags(command: Command): Command {
  return command
    .option('--web-http-addr <address>', 'overrides web.http')
    .option('--web-https-addr <address>', 'overrides web.https')
    .option('--telemetry-addr <address>', 'overrides telemetry.http')
    .option('--grpc-addr <address>', 'overrides grpc.addr');
}

export function overridesOf(flags: AddressFlags): Overrides {
  return {
    webHttp: flags.webHttpAddr,
    webHttps: flags.webHttpsAddr,
    telemetry: flags.telemetryAddr,
    grpc: flags.grpcAddr,
  };
}
