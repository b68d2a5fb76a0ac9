import { isIPv6 } from 'node:net';
import { z } from 'zod';
import { certificates, file, secret, text } from '../../../connectors/kit/fields.ts';

const MAX_PORT = 65_535;

export const isPort = (digits: string): boolean =>
  /^\d+$/.test(digits) && Number(digits) > 0 && Number(digits) <= MAX_PORT;

/** As Go splits it: text with several colons, such as Cloud SQL's socket folder, has no port. */
export function splitHost(given: string): { host: string; port?: string } {
  const [, bracketed, plain, port] = /^(?:\[([^\]]*)\]|([^:]*))(?::([^:]*))?$/.exec(given) ?? [];
  return { host: bracketed ?? plain ?? given, port };
}

export function isHost(given: string): boolean {
  const { host, port } = splitHost(given);
  const isOneServer = host.startsWith('/') || isIPv6(host) || !/[\s,/:@=[\]]/.test(host);
  return isOneServer && (!port || isPort(port));
}

export const NOT_A_HOST =
  'this is not one server; write a name, name:port, an IP address or the folder of a socket, and no URL or list';

/** As in Dex, 0 is the same as no value. */
const whole = (): z.ZodOptional<z.ZodNumber> => z.number().int().optional();

export const postgresConfig = z.object({
  host: text()
    .refine(isHost, NOT_A_HOST)
    .optional()
    .describe(
      "A name, `name:port`, an IP address or a socket's folder. Defaults to `$PGHOST`, or `localhost`.",
    ),
  port: z
    .number()
    .int()
    .min(0)
    .max(MAX_PORT)
    .optional()
    .describe('Used if `host` names no port. Defaults to `$PGPORT`, or 5432.'),
  database: text().optional().describe("Must exist. Defaults to `$PGDATABASE`, or the user's name."),
  user: text().optional().describe("Defaults to `$PGUSER`, or the name of the process's user."),
  password: secret().optional().describe('Defaults to `$PGPASSWORD`, or the entry in the password file.'),
  ssl: z
    .object({
      mode: z
        .enum(['verify-full', 'verify-ca', 'require', 'disable'])
        .default('verify-full')
        .describe(
          "`verify-ca` does not check the server's name. `require` checks nothing, unless there is a `caFile`.",
        ),
      caFile: certificates()
        .optional()
        .describe("The CA of the server's certificate. Defaults to `$PGSSLROOTCERT`, or the system's CAs."),
      certFile: file().optional().describe('Client certificate. Defaults to `$PGSSLCERT`.'),
      keyFile: file().optional().describe("The client certificate's private key. Defaults to `$PGSSLKEY`."),
    })
    .prefault({})
    .describe('TLS to the server. A socket has none.'),
  connectionTimeout: whole().describe('Seconds that connecting may take. Defaults to 5.'),
  maxOpenConns: whole().describe('The most connections of one replica. Defaults to 5; below 0 means 100.'),
  maxIdleConns: whole().describe('The most that stay open unused. Defaults to 5; below 0 means none.'),
  connMaxLifetime: whole().describe('Seconds after which a connection is replaced. Unset, it is kept.'),
});

export type PostgresConfig = z.output<typeof postgresConfig>;
