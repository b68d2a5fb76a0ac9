import { Command } from 'commander';
import { encodeSubject } from '../directory/subject.ts';
import { quote } from '../policy/quote.ts';
import type { Store } from '../store/store.ts';
import { Traces, type Trace } from '../telemetry/trace.ts';
import { foldCase } from '../directory/tables.ts';
import { AdvisedError } from './errors.ts';
import { loadForStore, onlyOne, withAdvice, personName, withStore } from './store-access.ts';
import { asUsage, UsageError } from './policy/targets.ts';
import { printErrorLines, report } from './terminal.ts';
import { traceReport } from '../telemetry/trace-report.ts';

interface Options {
  user?: string;
  connector?: string;
  json?: boolean;
}

const ONLY_FAILURES = 'this type of store keeps no trace of a login that succeeded';

const keptIn = (store: Store): string =>
  store.frugal
    ? `${ONLY_FAILURES}, and only about 200 failures, for 3 days`
    : 'traces last 3 days, and only about 2,000 failures and 2,000 successes are kept';

const UNNAMED =
  "A login that failed before the upstream's answer was accepted is found only by its reference.";

/** References are read aloud and retyped, in any case and with or without the dash. */
function normalised(reference: string): string {
  const symbols = reference.toUpperCase().replace(/[^A-Z0-9]/g, '');
  if (symbols.length === 10 && !reference.includes('@')) return `${symbols.slice(0, 5)}-${symbols.slice(5)}`;
  throw new UsageError(
    `${quote(reference)} is not a reference, which looks like QJR8V-F5T27; for a person, use --user`,
  );
}

const inTheLog = (text: string): string =>
  `Search the server's log for ${text}: the line there has the cause and its detail.`;

async function byReference(store: Store, reference: string): Promise<Trace> {
  const trace = await new Traces(store, Date.now).get(reference);
  if (!trace)
    throw new AdvisedError(`no trace has the reference ${reference}; ${keptIn(store)}`, inTheLog(reference));
  return trace;
}

const hasEmail = ({ steps }: Trace, email: string): boolean =>
  steps.some(({ fields }) => typeof fields.email === 'string' && foldCase(fields.email) === foldCase(email));

/** Reads the traces and not the user records, since someone who was always refused has no record. */
async function byUser(store: Store, text: string, connector: string | undefined): Promise<Trace> {
  const newest = new Map<string, Trace>();
  const named = new Set<string>();
  const addressed = new Set<string>();
  for await (const trace of new Traces(store, Date.now).all()) {
    const { connectorId, userId } = trace;
    if (connectorId === undefined || userId === undefined || (connector ?? connectorId) !== connectorId)
      continue;
    const sub = encodeSubject({ userId, connectorId });
    if (trace.endedAt >= (newest.get(sub)?.endedAt ?? 0)) newest.set(sub, trace);
    if (text === userId || text === sub) named.add(sub);
    else if (hasEmail(trace, text)) addressed.add(sub);
  }
  const found = [...(named.size > 0 ? named : addressed)].toSorted().flatMap((sub) => newest.get(sub) ?? []);
  if (found.length === 0)
    throw new AdvisedError(`no trace is about ${quote(text)}; ${keptIn(store)}`, UNNAMED);
  if (store.frugal) printErrorLines([`This is the newest failure that was kept: ${ONLY_FAILURES}.`]);
  return onlyOne(found, text, ({ connectorId = '', userId = '' }) => personName(connectorId, userId));
}

async function run(file: string, given: string | undefined, options: Options): Promise<void> {
  const { user, connector } = options;
  if ((given === undefined) === (user === undefined)) {
    throw new UsageError('give the config and then either a reference or --user');
  }
  const reference = given === undefined ? '' : normalised(given);
  const source = loadForStore(file);
  const trace = await withAdvice(
    inTheLog(user === undefined ? reference : quote(user)),
    withStore(source, (store) =>
      user === undefined ? byReference(store, reference) : byUser(store, user, connector),
    ),
  );
  await report(options, trace, () => traceReport(trace));
}

export function command(): Command {
  return new Command('trace')
    .description("Tell one login's story: what the upstream sent, each check and rule, and what was issued")
    .argument('<config>', 'the config file')
    .argument('[reference]', 'from the error page or the log')
    .option('--user <user>', 'instead of a reference, the newest login of this upstream id, sub or email')
    .option('--connector <id>', 'the connector of --user')
    .option('--json', 'print JSON')
    .action((file: string, reference: string | undefined, options: Options, self: Command) =>
      asUsage(self, () => run(file, reference, options)),
    );
}
