// One of several processes on the same SQLite file. It reports what it won.
import { once } from 'node:events';
import { openSqlite } from '../../src/store/sqlite/open-file.ts';
import { Table } from '../../src/store/table.ts';

const [file, rounds] = process.argv.slice(2);

process.send('loaded');
await once(process, 'message');

const store = await openSqlite(file, { ...console, info() {} }, false);
const won = { created: 0, taken: 0 };
for (let round = 0; round < Number(rounds); round++) {
  if (await store.put('marks', `${round}`, '', { ifVersion: null })) {
    won.created++;
    await store.put('codes', `${round}`, '');
  }
  if (await store.take('codes', `${round}`)) won.taken++;
  await new Table(store, 'sums').update(`${round}`, (sum = 0) => sum + 1);
  await store.increment('hits', 1, 600_000);
  await store.flush();
}
process.send(won, () => process.kill(process.pid, 'SIGKILL'));
