// How long the start that takes over from Dex takes with one refresh token in Dex's store, and with 100,000.
import { Command, Option } from 'commander';
import { PLURAL } from '../src/store/kubernetes/definition.ts';
import { kubernetesDex } from '../test/interop/support/kubernetes-dex.ts';
import { startKubernetes } from '../test/interop/support/kubernetes.ts';
import { startPostgres } from '../test/interop/support/postgres.ts';
import { client, TestApp } from '../test/support/app.ts';
import { account } from '../test/support/local-accounts.ts';
import { freePort } from '../test/support/ports.ts';
import { dexId, dexOn } from '../test/takeover/dex.ts';
import { sqlDex, sqliteDex } from '../test/takeover/sql-dex.ts';
import { drive, percentile } from './support/load.ts';
import { machine, positiveNumber, printTable, progress, runScript } from './support/script.ts';
import { Server } from './support/server.ts';

const options = new Command('npm run bench:takeover --')
  .option('--tokens <n>', 'the size of the large store', positiveNumber, 100_000)
  .option('--starts <n>', 'measured starts on each store', positiveNumber, 5)
  .addOption(new Option('--store <type>').choices(['sqlite3', 'postgres', 'kubernetes']).default('sqlite3'))
  .parse()
  .opts();

const COLUMNS = `client_id, connector_id, nonce, token, claims_username, claims_email, claims_email_verified,
  scopes, claims_groups, created_at, last_used`;

const postgres = options.store === 'postgres' && (await startPostgres());
const cluster = options.store === 'kubernetes' && (await startKubernetes());

async function emptyStore() {
  if (cluster) return kubernetesDex(cluster);
  if (!postgres) return sqliteDex();
  const { config, query } = await postgres.database();
  return sqlDex({ type: 'postgres', config }, query);
}

async function addCopies(dex, record, copies: number): Promise<void> {
  if (cluster) {
    await drive(() => dex.put('refreshToken', { ...record, id: dexId() }), copies, 16);
    return;
  }
  const numbers = `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${copies})`;
  await dex.query(`${numbers} INSERT INTO refresh_token (id, claims_user_id, ${COLUMNS})
    SELECT id || i, claims_user_id || i, ${COLUMNS} FROM refresh_token, n`);
  await dex.query(`${numbers} INSERT INTO offline_session (user_id, conn_id, refresh)
    SELECT user_id || i, conn_id, refresh FROM offline_session, n`);
}

/** Makes the next start a first one again. */
async function forget(dex): Promise<void> {
  if (cluster) await cluster.admin('DELETE', `/apis/dex.coreos.com/v1/namespaces/${dex.namespace}/${PLURAL}`);
  else for (const table of ['rows', 'tags']) await dex.query(`DELETE FROM narthex_${table}`);
}

async function measure(tokens: number): Promise<number> {
  progress(`${tokens} tokens`);
  const dex = dexOn(await emptyStore());
  await dex.rotateKeys();
  const { token, record } = await dex.localLogin('root');
  if (tokens > 1) await addCopies(dex, record, tokens - 1);
  const address = `127.0.0.1:${await freePort()}`;
  const server = new Server({
    issuer: `http://${address}/dex`,
    web: { http: address },
    storage: dex.storage,
    staticClients: [client()],
    enablePasswordDB: true,
    staticPasswords: [account('root')],
  });
  const times: number[] = [];
  for (let start = 0; start <= options.starts; start++) {
    times.push(await server.start());
    if ((await new TestApp(server.url).refresh(token)).status !== 200) throw new Error(server.log());
    await server.stop();
    await forget(dex);
  }
  // The very first start also makes our tables or our CRD.
  return percentile(times.slice(1), 0.5);
}

await runScript(async () => {
  const [few, many] = [await measure(1), await measure(options.tokens)];
  console.log(machine());
  printTable([{ store: options.store, 'start with 1 token, ms': few, [`with ${options.tokens}, ms`]: many }]);
  return true;
});
