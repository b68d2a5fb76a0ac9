import pg from 'pg';
import { messageOf } from '../../../connectors/failure.ts';
import type { Logger } from '../../../connectors/services.ts';
import type { PostgresConfig } from './config.ts';
import { passwordOf } from './password.ts';
import { isSocket, requireUsable, type Target } from './target.ts';
import { tlsOf } from './tls.ts';

/** Dex's default, of open and of idle connections. */
export const CONNECTIONS = 5;
const MOST_CONNECTIONS = 100;
const CONNECT_SECONDS = 5;
/** Shorter than firewalls and load balancers keep a quiet connection. */
const IDLE_MS = 30_000;
/** A timer cannot run longer. */
const MOST_SECONDS = 2_000_000;

const seconds = (given = 0): number => Math.min(Math.max(given, 0), MOST_SECONDS);

class Client extends pg.Client {
  constructor(options?: pg.ClientConfig) {
    super(options);
    // An error without a listener would end the process. A statement under way gets its own.
    this.on('error', () => undefined);
    // When a login fails on our side, the pool forgets the socket, which would keep the process alive.
    this.connection.on('error', () => this.connection.stream.destroy());
  }
}

/** It sets nothing at start-up that PgBouncer would refuse, unless `PGOPTIONS` says so. */
export function createPool(
  config: PostgresConfig,
  env: NodeJS.ProcessEnv,
  target: Target,
  log: Logger,
): pg.Pool {
  requireUsable(target);
  const { maxOpenConns = 0 } = config;
  const dialled = { ...target, host: env.PGHOSTADDR || target.host };
  // No certificate names a socket's folder.
  const ssl = !isSocket(dialled) && tlsOf(config.ssl, env, (isSocket(target) ? dialled : target).host);
  const pool = new pg.Pool({
    Client,
    ...dialled,
    port: Number(target.port),
    password: () => passwordOf(config, env, target),
    ssl,
    sslnegotiation: ssl && env.PGSSLNEGOTIATION === 'direct' ? 'direct' : 'postgres',
    options: env.PGOPTIONS,
    application_name: env.PGAPPNAME || 'narthex',
    max: maxOpenConns < 0 ? MOST_CONNECTIONS : maxOpenConns || CONNECTIONS,
    connectionTimeoutMillis: 1000 * (seconds(config.connectionTimeout) || CONNECT_SECONDS),
    maxLifetimeSeconds: seconds(config.connMaxLifetime),
    idleTimeoutMillis: IDLE_MS,
    allowExitOnIdle: true,
  });
  pool.on('error', (error) =>
    log.debug('an idle connection to the store ended', { detail: messageOf(error) }),
  );
  return pool;
}
