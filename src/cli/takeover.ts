import { Command } from 'commander';
import type { StorageConfig } from '../store/config.ts';
import { MemoryStore } from '../store/memory/memory-store.ts';
import { openStore } from '../store/open.ts';
import { locateSqlite } from '../store/sqlite/location.ts';
import { Adoption, type Plan, warningsOf } from '../takeover/adoption.ts';
import { LiveLogins } from '../takeover/dex-logins.ts';
import { DexStore } from '../takeover/dex-store/dex-store.ts';
import { isInUse, openExisting } from '../takeover/first-start.ts';
import { Ledger } from '../takeover/ledger.ts';
import { surveyTokens, type TokenSurvey } from '../takeover/token-survey.ts';
import { commandLog } from '../telemetry/logger.ts';
import { loadForStore } from './store-access.ts';
import { counted, printLines } from './terminal.ts';

interface Findings {
  place: string;
  plan: Plan;
  tokens: TokenSurvey;
}

const ON_REQUEST = { mayDelete: true };

const IN_A_DRY_RUN: Record<string, string> = { adopted: 'to adopt', deleted: 'to delete' };

function* reportLines({ place, plan, tokens }: Findings, dryRun: boolean): Generator<string> {
  yield `Dex's records in ${place}:`;
  yield `  Keys: ${plan.keys.length}`;
  for (const { kid, privateJwk, until } of plan.keys.toReversed()) {
    yield `    ${kid}: ${privateJwk ? 'signing key, due to retire' : 'retired, expiring'} at ${new Date(until).toISOString()}`;
  }
  const { client, password, connector } = plan.entries;
  for (const [title, entries] of Object.entries({
    Clients: client,
    Passwords: password,
    Connectors: connector,
  })) {
    yield `  ${title}: ${entries.length}`;
    for (const { name, outcome } of entries)
      yield `    ${name}: ${(dryRun && IN_A_DRY_RUN[outcome]) || outcome}`;
  }
  const leftOut = tokens.leftOut.reduce((sum, { count }) => sum + count, 0);
  yield `  Refresh tokens: ${tokens.waiting + tokens.adoptedEarlier + leftOut}`;
  yield `    ${tokens.waiting} to adopt, each at its first use`;
  if (tokens.adoptedEarlier > 0) yield `    ${tokens.adoptedEarlier} adopted earlier`;
  for (const { count, reason } of tokens.leftOut) yield `    ${count} left out: ${reason}`;
  const warnings = [...warningsOf(plan, ON_REQUEST)];
  for (const warning of warnings) yield `warning: ${warning}`;
  const outcome = dryRun ? 'Nothing was changed' : 'The takeover is done';
  yield `${outcome}; ${counted(warnings.length, 'warning')}.`;
}

function nothingThere(storage: StorageConfig): Error {
  const location = storage.type === 'sqlite3' ? locateSqlite(storage.config.file, process.env) : undefined;
  const place = location?.kind === 'file' ? location.path : `this ${storage.type} store`;
  return new Error(
    `there are no records of Dex in ${place}; use Dex's config, variables and working directory`,
  );
}

async function takeover(file: string, { dryRun = false }: { dryRun?: boolean }): Promise<void> {
  const { config } = loadForStore(file);
  const surroundings = { log: commandLog(config.logger), env: process.env };
  const dex = new DexStore(config.storage, surroundings);
  let store = await openExisting(config.storage, surroundings);
  try {
    const place = await dex.place();
    if (!place) throw nothingThere(config.storage);
    // All is read before our store is made, so that a damaged record changes nothing.
    const known = store ?? new MemoryStore();
    if ((await new Ledger(known).takeover())?.carried) {
      throw new Error(
        "this store is a copy of one that took over from Dex, and cannot take over another's records",
      );
    }
    const plan = await new Adoption(config, dex, known).plan();
    const tokens = await surveyTokens(new LiveLogins(dex), { config, store: known, entries: plan.entries });
    if (!dryRun) {
      store ??= await openStore(config.storage, surroundings);
      await new Ledger(store).begin(await isInUse(store));
      await new Adoption(config, dex, store).carryOut(plan, ON_REQUEST);
    }
    await printLines(reportLines({ place, plan, tokens }, dryRun));
  } finally {
    await Promise.allSettled([dex.close(), store?.close()]);
  }
}

export function command(): Command {
  return new Command('takeover')
    .description("Adopt the keys, tokens, clients, passwords and connectors in Dex's store")
    .argument('<config>', 'the config file')
    .option('--dry-run', 'only report what would be adopted, and what not')
    .action(takeover);
}
