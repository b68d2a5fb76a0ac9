import { isIPv6 } from 'node:net';
import { userInfo } from 'node:os';
import { isHost, isPort, NOT_A_HOST, type PostgresConfig, splitHost } from './config.ts';

export interface Target {
  host: string;
  port: string;
  user: string;
  database: string;
}

function processUser(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under an id that has no name.
    return '';
  }
}

/** What the config leaves empty comes from the environment, as with Dex's driver. */
export function targetOf(config: PostgresConfig, env: NodeJS.ProcessEnv): Target {
  const { host, port = config.port } = splitHost(config.host ?? '');
  const user = config.user ?? (env.PGUSER || processUser());
  return {
    host: host || env.PGHOST || 'localhost',
    port: String(port || env.PGPORT || 5432),
    user,
    database: config.database ?? (env.PGDATABASE || user),
  };
}

/** The config's own values were checked when it was loaded. */
export function requireUsable({ host, port, user }: Target): void {
  if (!isHost(host)) throw new Error(`PGHOST: ${NOT_A_HOST}`);
  if (!isPort(port)) throw new Error('PGPORT is not a port; give one number');
  if (!user) throw new Error('no user is named; set storage.config.user');
}

export const isSocket = ({ host }: Target): boolean => host.startsWith('/');

/** For messages: it holds no credentials. */
export function placeOf({ host, port, database }: Target): string {
  const server = isIPv6(host) ? `[${host}]` : isHost(host) ? host : '$PGHOST';
  return `the PostgreSQL database "${database}" at ${server}:${port}`;
}
