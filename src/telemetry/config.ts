import { z } from 'zod';
import { flag, list, text } from '../../connectors/kit/fields.ts';
import type { Problem } from '../config/finding.ts';
import { warning } from '../config/finding.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { listenAddress } from '../inbound/address.ts';

export const loggerSection = z
  .object({
    level: z.enum(['debug', 'info', 'warn', 'error']).default('info').describe('The least level to log.'),
    format: z.enum(['text', 'json']).default('text').describe('How lines on standard error look.'),
    excludeFields: list(text()).describe('Fields to leave out of every line, such as email or groups.'),
  })
  .prefault({})
  .describe('The log.');

export const telemetrySection = z
  .object({
    http: listenAddress.describe('Where to serve metrics and health checks, as host:port.'),
    enableProfiling: flag().describe("Accepted for Dex. Go's profiler is not served."),
  })
  .prefault({})
  .describe('Metrics and health checks.');

export type LoggerConfig = z.output<typeof loggerSection>;

export function* profilerProblems(telemetry: { enableProfiling?: boolean }): Generator<Problem> {
  if (telemetry.enableProfiling) {
    yield warning(
      ['telemetry', 'enableProfiling'],
      "Go's profiler is not served; remove this, and profile with node --cpu-prof",
    );
  }
}

export const loggerTraits: KeyTraits = { advice: [['loglevel', 'write level under logger']] };
