import { beforeAll } from 'vitest';
import { describeConformance } from '../store/conformance.ts';
import { describeKeyChange } from '../store/key-change.ts';
import { KEY } from '../store/support.ts';
import { postgres, startPgBouncer, startPostgres } from './support/postgres.ts';

let server;
beforeAll(async () => void (server = await startPostgres()));

const empty = async () => (await server.database()).config;

describeConformance('PostgreSQL', async () => postgres(await empty()));
describeConformance('encrypted PostgreSQL', async () => postgres(await empty(), { encryptionKey: KEY }));
describeConformance('PostgreSQL behind PgBouncer', async () =>
  postgres((await startPgBouncer(await empty())).config),
);
describeConformance('a PostgreSQL database in Latin-1, with Swedish order and unusual defaults', async () => {
  const database = await server.database(
    "TEMPLATE template0 ENCODING LATIN1 LOCALE_PROVIDER icu ICU_LOCALE 'sv'",
  );
  for (const setting of ['default_transaction_isolation = serializable', 'bytea_output = escape']) {
    await database.query(`ALTER DATABASE ${database.config.database} SET ${setting}`);
  }
  return postgres(database.config);
});
describeKeyChange('PostgreSQL', async () => postgres(await empty()));
