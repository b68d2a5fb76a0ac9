// What a read, a write and a list cost as the Kubernetes store grows. Needs scripts/install-peers.
import { randomBytes } from 'node:crypto';
import { openKubernetes } from '../src/store/kubernetes/open-kubernetes.ts';
import { startKubernetes } from '../test/interop/support/kubernetes.ts';
import { machine, printTable, progress, runScript } from './support/script.ts';

const SIZES = [1000, 5000, 10_000, 20_000];
/** About a login with a refresh token. */
const VALUE = randomBytes(750).toString('hex');
const AT_ONCE = 50;

async function medianMs(rounds: number, work: () => Promise<unknown>): Promise<number | undefined> {
  const times: number[] = [];
  while (times.length < rounds) {
    const start = performance.now();
    await work();
    times.push(performance.now() - start);
  }
  return times.toSorted((a, b) => a - b)[rounds >> 1];
}

await runScript(async () => {
  const { config } = await (await startKubernetes()).namespace();
  const store = await openKubernetes({ ...config, inCluster: false, crdHandling: 'ensure' }, {}, false);
  let rows = 0;
  const add = (): Promise<unknown> => store.put('grants', `${rows}`, VALUE, { tags: [`owner ${rows++}`] });
  const results = [];
  for (const size of SIZES) {
    progress(`filling to ${size} rows`);
    while (rows < size) await Promise.all(Array.from({ length: Math.min(AT_ONCE, size - rows) }, add));
    results.push({
      Rows: size,
      'Read, ms': await medianMs(51, () => store.get('grants', '0')),
      'Write, ms': await medianMs(51, add),
      'List by tag, ms': await medianMs(5, () => store.list('grants', { tag: 'owner 0' })),
    });
  }
  printTable(results);
  console.log(machine());
  return true;
});
