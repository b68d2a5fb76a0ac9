import { Failure, messageOf } from '../../../connectors/failure.ts';

const DISK_FULL = '53100';

/** By SQLSTATE or Node's code, or else by the message. The first that fits counts. */
const ADVICE: [RegExp, string][] = [
  [
    /no encryption|SSL off|SSL required/,
    'check pg_hba.conf, and whether it wants TLS (storage.config.ssl.mode)',
  ],
  [/^28|authentication failed/, 'check storage.config.user, password and ssl.certFile, and pg_hba.conf'],
  [/^3D000|no such database/, 'create the database, or correct storage.config.database'],
  [
    /^(?:42501 .*schema|3F000)/,
    'the first start creates tables, so grant the user USAGE and CREATE on a schema',
  ],
  [/^42501/, 'grant the user SELECT, INSERT, UPDATE and DELETE on the tables'],
  [/read-only/, 'storage.config.host must lead to a primary that takes writes'],
  [/^53100/, "free some space on the server's disk"],
  [/^53300/, "lower storage.config.maxOpenConns, or raise the server's max_connections"],
  [/^57014/, 'the server is overloaded, or another session holds a lock'],
  [/does not support SSL/, 'turn TLS on at the server, or set storage.config.ssl.mode to disable'],
  [
    /^ERR_TLS_CERT_ALTNAME/,
    'use a host that the certificate names, or set storage.config.ssl.mode to verify-ca',
  ],
  [/^\w*(?:SELF_SIGNED|UNABLE_TO_)/, "set storage.config.ssl.caFile to the CA of the server's certificate"],
  [/^(?:ECONNREFUSED|ENOTFOUND|ENOENT)/, 'check that the server runs, and storage.config.host and port'],
  [/timeout exceeded|connection timeout/, 'the server does not answer, or all of maxOpenConns are busy'],
];

export function failureOf(error: unknown, place: string): Failure {
  // A name with several addresses fails with one error for each, and no message of its own.
  const first: unknown = error instanceof AggregateError ? error.errors[0] : error;
  const { code = '' } = first as { code?: string };
  const reason = messageOf(first);
  const advice = ADVICE.find(([pattern]) => pattern.test(`${code} ${reason}`))?.[1];
  return new Failure(
    'unavailable',
    code === DISK_FULL ? 'store_full' : 'store_down',
    `cannot use ${place}: ${reason}${advice ? `; ${advice}` : ''}`,
    { cause: error },
  );
}
