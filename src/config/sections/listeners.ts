import { isIP } from 'node:net';
import { z } from 'zod';
import { file, flag, list, parsed, text } from '../../../connectors/kit/fields.ts';

export interface ListenAddress {
  /** Undefined means every interface. */
  host: string | undefined;
  port: number;
}

export function parseListenAddress(source: string): ListenAddress {
  const [, bracketed, plain, port] = /^(?:\[([^\]]+)\]|([^:/\s]*)):(\d{1,5})$/.exec(source) ?? [];
  if (port === undefined || Number(port) > 65_535) {
    throw new Error(`"${source}" is not an address to listen on; write host:port, such as 127.0.0.1:5556`);
  }
  return { host: bracketed ?? (plain || undefined), port: Number(port) };
}

const address = parsed(parseListenAddress).optional();

const tls = {
  tlsCert: file().optional().describe('PEM file with the certificate and its chain.'),
  tlsKey: file().optional().describe("PEM file with the certificate's private key."),
  tlsMinVersion: z.enum(['1.2', '1.3']).default('1.2').describe('The oldest TLS version to accept.'),
  tlsMaxVersion: z.enum(['1.2', '1.3']).default('1.3').describe('The newest TLS version to offer.'),
};

const network = text().refine((source) => {
  const [, host = '', bits = '0'] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(source) ?? [];
  return isIP(host) !== 0 && Number(bits) <= (isIP(host) === 4 ? 32 : 128);
}, 'this is not a network; write it like 10.0.0.0/8');

const headerName = text().regex(
  /^[\w!#$%&'*+.^`|~-]+$/,
  'this is not a header name; write it like X-Real-IP',
);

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
    http: address.describe('Where to listen for plain HTTP, as host:port.'),
    https: address.describe('Where to listen for HTTPS, as host:port.'),
    ...tls,
    allowedOrigins: list(text()).describe('Origins whose scripts may call the API routes; "*" is any.'),
    allowedHeaders: z
      .array(headerName)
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
        header: headerName.optional().describe("The header in which a proxy gives the client's address."),
        trustedProxies: list(network).describe(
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

export const telemetrySection = z
  .object({
    http: address.describe('Where to serve metrics and health checks, as host:port.'),
    enableProfiling: flag().describe("Accepted for Dex. Go's profiler is not served."),
  })
  .prefault({})
  .describe('Metrics and health checks.');

export const grpcSection = z
  .object({
    addr: address.describe('Where to serve the API, as host:port. Left out, it is off.'),
    ...tls,
    tlsClientCA: file().optional().describe('PEM file with the CA that must have signed each caller.'),
    reflection: flag().describe('Serve gRPC reflection.'),
    insecure: flag().describe('Allow an address off loopback without tlsClientCA.'),
  })
  .prefault({})
  .describe("Dex's management API.");
