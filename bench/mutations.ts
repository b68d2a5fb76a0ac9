// Seeded mutations of signed SAML responses. None may change what an assertion says, crash or hang.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { inspect, isDeepStrictEqual } from 'node:util';
import { Command } from 'commander';
import { Failure } from '../connectors/failure.ts';
import { carriedXml } from '../connectors/kit/saml/binding-decoding.ts';
import { verifyResponse } from '../connectors/saml/response/verify-response.ts';
import { mutate } from '../test/interop/support/saml-mutations/mutate.ts';
import { machine, positiveNumber, printTable, progress, runScript } from './support/script.ts';
import { startWatchdog } from './support/watchdog.ts';

const CORPUS = new URL('../test/interop/support/saml-mutations/corpus.json', import.meta.url);
const OUTCOMES = ['refused by ours', 'by xml-crypto only', 'accepted unchanged', 'findings'] as const;
const DISAGREEMENT = 'saml_verifiers_disagree';

const { count, seed, from, print } = new Command('npm run bench:mutations --')
  .option('--count <n>', 'mutations to try', positiveNumber, 1_000_000)
  .option('--seed <n>', 'another seed gives other mutations', positiveNumber, 1)
  .option('--from <n>', 'the index of the first mutation', positiveNumber, 1)
  .option('--print', 'print each mutated message and its outcome')
  .parse()
  .opts();

const { issuer, certificates, decryptionKey, messages } = JSON.parse(readFileSync(CORPUS, 'utf8'));
const settings = {
  issuer,
  trust: { keys: certificates.map((pem: string) => new X509Certificate(pem)) },
  decryptionKey: createPrivateKey({ key: decryptionKey, format: 'jwk' }),
};

/** What the connector does with a post, up to the checks of audience and time. */
async function assertionIn(bytes: Buffer): Promise<unknown> {
  const params = new URLSearchParams({ SAMLResponse: bytes.toString('base64') });
  const xml = carriedXml({ method: 'POST', params }, 'SAMLResponse');
  return (await verifyResponse({ xml, ...settings })).assertion;
}

async function judge(bytes: Buffer, original: unknown): Promise<[(typeof OUTCOMES)[number], unknown?]> {
  try {
    const assertion = await assertionIn(bytes);
    return isDeepStrictEqual(assertion, original) ? ['accepted unchanged'] : ['findings', assertion];
  } catch (error) {
    if (!(error instanceof Failure) || !error.code.startsWith('saml_')) return ['findings', error];
    const { code, fields } = error;
    const second = code === DISAGREEMENT || fields.reason === DISAGREEMENT;
    return [second ? 'by xml-crypto only' : 'refused by ours', { code, ...fields }];
  }
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

const repeatWith = (index: number | string): string =>
  `Repeat it with: npm run bench:mutations -- --seed ${seed} --from ${index} --count 1 --print`;

await runScript(async () => {
  const originals = [];
  for (const { xml } of messages) originals.push(await assertionIn(Buffer.from(xml)));
  const rows = [...messages, { kind: 'all' }].map(({ kind }) => ({
    message: kind,
    ...Object.fromEntries(OUTCOMES.map((outcome) => [outcome, 0])),
  }));
  const total = rows.at(-1);
  const beginStep = startWatchdog(repeatWith('STEP'));
  let slowest = { index: from, ms: 0 };

  for (let index = from; index < from + count; index++) {
    beginStep(index);
    const which = index % messages.length;
    const { bytes, steps } = mutate(messages[which], seed, index);
    const before = cpuMs();
    const [outcome, detail] = await judge(bytes, originals[which]);
    const ms = cpuMs() - before;
    if (ms > slowest.ms) slowest = { index, ms };
    for (const row of [rows[which], total]) row[outcome]++;

    const title = `${index} (${messages[which].kind}; ${steps.join(', ')})`;
    if (print) console.log(`${title}: ${outcome} ${inspect(detail ?? {})}\n${bytes.toString()}\n`);
    if (outcome === 'findings') progress(`A finding at ${title}: ${inspect(detail)}\n${repeatWith(index)}`);
    if (index % 20_000 === 0) progress(`at ${index}: ${JSON.stringify(total)}`);
    // Lets a signal in.
    if (index % 100 === 0) await new Promise(setImmediate);
  }

  console.log(`${machine()}\n${count} mutations from ${from}, seed ${seed}\n`);
  printTable(rows);
  console.log(`The slowest was ${slowest.index}, with ${slowest.ms.toFixed(0)} ms of CPU.`);
  console.log(`All took ${(cpuMs() / 1000).toFixed(0)} s of CPU.`);
  return total.findings === 0;
});
