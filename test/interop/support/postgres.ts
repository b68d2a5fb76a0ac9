import { execFile, execFileSync, spawn } from 'node:child_process';
import { chownSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { atEnd, scratchFolder } from '../../support/cleanup.ts';
import { freePort } from '../../support/ports.ts';

const BIN = process.env.POSTGRES_BIN ?? '/usr/lib/postgresql/15/bin';
const HOST = '127.0.0.1';
const ADMIN = 'admin';
const [USER, PASSWORD] = ['narthex', 'secret-of-the-database'];

export const postgres = (config, more = {}) => ({ type: 'postgres', config, ...more });

const idOf = (flag) => Number(execFileSync('id', [flag, 'postgres']));

/** PostgreSQL and PgBouncer refuse to run as root. */
function workplace() {
  const folder = scratchFolder();
  const owner = process.getuid() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
  const own = (path) => owner && chownSync(path, owner.uid, owner.gid);
  own(folder);
  const env = { PATH: `${BIN}:${process.env.PATH}:/usr/sbin` };
  const options = { ...owner, cwd: folder, env };
  return {
    folder,
    options,
    run: (command, ...args) => promisify(execFile)(command, args.map(String), options),
    write: (name, text) => {
      writeFileSync(join(folder, name), text, { mode: 0o600 });
      own(join(folder, name));
      return join(folder, name);
    },
  };
}

function daemon(command, args, options, ready, lastSignal) {
  let child;
  let closed;
  let output = '';
  const server = {
    log: () => output,
    pid: () => child.pid,
    start: () =>
      new Promise((resolve, reject) => {
        output = '';
        child = spawn(command, args, options);
        closed = new Promise((done) => child.on('close', done));
        child.on('error', (error) => (output += error.message));
        child.stderr.on('data', (chunk) => {
          output = (output + chunk).slice(-100_000);
          if (ready.test(output)) resolve(undefined);
        });
        void closed.then(() => reject(new Error(`${command} ended (see scripts/install-peers): ${output}`)));
      }),
    async stop(signal = lastSignal) {
      child.kill(signal);
      child.kill('SIGCONT');
      await closed;
    },
  };
  atEnd(() => server.stop());
  return server;
}

async function ask(options, sql, parameters) {
  const client = new pg.Client({ ...options, ssl: false });
  await client.connect();
  try {
    return [await client.query(sql, parameters)].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

/**
 * Debian's PostgreSQL on loopback, or the one in `POSTGRES_BIN`. `settings` are `name=value`. `tls` is
 * `{ ca, cert, key }` in PEM, `hba` lines that come first in pg_hba.conf, and `standbyOf` another server.
 * `stop()` is like a crash, and `stop('SIGINT')` a clean shutdown.
 */
export async function startPostgres(
  settings = [],
  { tls, hba = [], standbyOf }: { tls?; hba?; standbyOf? } = {},
) {
  const [port, { folder, options, run, write }] = [await freePort(), workplace()];
  const common = ['-D', 'data', '-U', ADMIN, '--no-sync'];
  if (standbyOf)
    await run('pg_basebackup', ...common, '-h', standbyOf.folder, '-p', standbyOf.port, '-Rc', 'fast');
  else await run('initdb', ...common, '-A', 'trust', '-E', 'UTF8', '--locale=C');
  const rules = [...hba, 'local all,replication all trust', 'host all all all scram-sha-256', ''];
  const all = [
    `listen_addresses=${HOST}`,
    `port=${port}`,
    `unix_socket_directories=${folder}`,
    `hba_file=${write('hba.conf', rules.join('\n'))}`,
    ...Object.entries(tls ?? {}).flatMap(([name, pem]) => ['ssl=on', `ssl_${name}_file=${write(name, pem)}`]),
    ...settings,
  ];
  const args = ['-D', 'data', ...all.flatMap((setting) => ['-c', setting])];
  const server = daemon('postgres', args, options, /ready to accept (read-only )?connections/, 'SIGQUIT');
  await server.start();

  const as = (user, database) => (sql, parameters?) =>
    ask({ host: folder, port, user, database }, sql, parameters);
  const admin = as(ADMIN, 'postgres');
  if (!standbyOf) await admin(`CREATE ROLE ${USER} LOGIN PASSWORD '${PASSWORD}'`);
  let databases = 0;
  return {
    ...server,
    port,
    folder,
    run,
    admin,
    dropConnections: () =>
      admin('SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = $1', [USER]),
    /** Signals the server and each of its processes, which are in no common group. */
    signal(signal) {
      const pid = server.pid();
      process.kill(pid, signal);
      for (const child of readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []) {
        try {
          process.kill(Number(child), signal);
        } catch {
          // It has just ended.
        }
      }
    },
    /** A new empty database. `config` is for `storage.config`; `query` runs as its user, `admin` as a superuser. */
    async database(clauses = '') {
      const database = `db${++databases}`;
      await admin(`CREATE DATABASE ${database} OWNER ${USER} ${clauses}`);
      return {
        config: { host: HOST, port, database, user: USER, password: PASSWORD, ssl: { mode: 'disable' } },
        query: as(USER, database),
        admin: as(ADMIN, database),
        /** Runs `sql` in a transaction that stays open. Returns the function that commits it. */
        async hold(sql) {
          const client = new pg.Client({ host: folder, port, user: ADMIN, database, ssl: false });
          await client.on('error', () => undefined).connect();
          await client.query(`BEGIN; ${sql}`);
          return () => client.query('COMMIT').finally(() => client.end());
        },
      };
    },
  };
}

/** PgBouncer in transaction mode, in front of the database of `config`. Its own `config` leads through it. */
export async function startPgBouncer(config) {
  const [port, { options, write }] = [await freePort(), workplace()];
  const lines = [
    '[databases]',
    `${config.database} = host=${HOST} port=${config.port}`,
    '[pgbouncer]',
    `listen_addr = ${HOST}`,
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = scram-sha-256',
    `auth_file = ${write('users', `"${config.user}" "${config.password}"\n`)}`,
    'pool_mode = transaction',
    // Fewer sessions than clients, taken in turn, so that none keeps its own.
    'default_pool_size = 3',
    'server_round_robin = 1',
  ];
  const server = daemon(
    'pgbouncer',
    [write('pgbouncer.ini', lines.join('\n'))],
    options,
    /process up/,
    'SIGKILL',
  );
  await server.start();
  const pooled = { ...config, port };
  return { ...server, config: pooled, query: (sql) => ask(pooled, sql, []) };
}
