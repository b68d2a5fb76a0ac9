import { z } from 'zod';
import { headerName, list, parsed, text } from '../../connectors/kit/fields.ts';
import { network } from '../../connectors/kit/networks.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import type { RawKeys } from '../config/raw-keys.ts';
import { dropEmptyLists } from '../config/raw-keys.ts';
import { listenAddress } from '../inbound/address.ts';
import { tlsKeys } from '../inbound/tls.ts';

// YAML's folded style is the natural way to write a long policy, and it leaves line ends behind.
const headerValue = parsed((source) => {
  const value = source.trim().replace(/\s+/g, ' ');
  if (/[^ -~]/.test(value)) throw new Error('a header cannot carry this; use only printable ASCII');
  return value;
})
  .optional()
  .describe('Sent with every reply, in place of our own.');

const perMinute = (fallback: number, what: string): z.ZodDefault<z.ZodNumber> =>
  z
    .number()
    .int()
    .min(0)
    .default(fallback)
    .describe(`Requests a minute from one address to ${what}. 0 is no limit.`);

export const webSection = z
  .object({
    http: listenAddress.describe('Where to listen for plain HTTP, as host:port.'),
    https: listenAddress.describe('Where to listen for HTTPS, as host:port.'),
    ...tlsKeys,
    allowedOrigins: list(text()).describe('Origins whose scripts may call the API routes; "*" is any.'),
    allowedHeaders: z
      .array(headerName())
      .default(['Authorization'])
      .describe('Request headers that those scripts may send.'),
    headers: z
      .object({
        'Content-Security-Policy': headerValue,
        'X-Frame-Options': headerValue,
        'X-Content-Type-Options': headerValue,
        'X-XSS-Protection': headerValue,
        'Strict-Transport-Security': headerValue,
      })
      .prefault({})
      .describe('Security headers.'),
    clientRemoteIP: z
      .object({
        header: headerName().optional().describe("The header in which a proxy gives the client's address."),
        trustedProxies: list(network()).describe(
          'Networks whose header counts. By default, loopback and private ones.',
        ),
      })
      .prefault({})
      .describe("How to find the client's address, for logs and rate limits."),
    rateLimit: z
      .object({
        pages: perMinute(6000, 'the routes for browsers'),
        api: perMinute(60_000, 'the routes for programs'),
      })
      .prefault({})
      .describe('Limits for each client address. Loopback has none.'),
  })
  .prefault({})
  .describe('Where apps and browsers reach Narthex.');

export const frontendSection = z
  .object({
    issuer: text().default('Narthex').describe('The name on every page.'),
    logoURL: text()
      .optional()
      .describe(
        'The logo: a web address, a data: URL, the path of an image, or theme/NAME or static/NAME in dir.',
      ),
    theme: text()
      .optional()
      .describe(
        "light or dark; by default, the browser's choice. With dir, a folder in its themes, by default light.",
      ),
    dir: text()
      .optional()
      .describe(
        "Dex's web folder, by default DEX_FRONTEND_DIR. Its theme is used, and its templates are not.",
      ),
    extra: z.record(z.string(), z.string()).optional().describe('Accepted for Dex. Not used.'),
  })
  .prefault({})
  .describe('How the pages look.');

export type WebConfig = z.output<typeof webSection>;
export type FrontendConfig = z.output<typeof frontendSection>;

export function applyWebDefaults({ web }: { web?: RawKeys }): void {
  dropEmptyLists(web, ['allowedHeaders']);
}

export const frontendTraits: KeyTraits = { onlyShown: [/^frontend(?:$|\.)/] };
