import { Command } from 'commander';
import { quote } from '../policy/quote.ts';
import type { LoadedConfig } from '../service/config/load.ts';
import type { Store } from '../store/store.ts';
import { Directory } from '../directory/directory.ts';
import { ScimSnapshot } from '../directory/scim-snapshot.ts';
import { withApiEntries } from './policy/api-entries.ts';
import { compareConfigs, type Change } from './policy/access-changes.ts';
import { loadForStore, loadPolicy, withAdvice, withStore } from './store-access.ts';
import { counted, printErrorLines, report, tableLines } from './terminal.ts';

/** The shape that `diff --json` prints. */
interface Comparison {
  usersCompared: number;
  usersAffected: number;
  /** Users whose stored groups or claims were cut short, so that their result may be wrong. */
  usersIncomplete: number;
  /** Affected users with no stored groups, which may only mean that no login has asked for them. */
  usersWithoutGroups: number;
  changes: Change[];
}

async function compare(store: Store, before: LoadedConfig, after: LoadedConfig): Promise<Comparison> {
  const changesFor = compareConfigs(
    (await withApiEntries(before, store)).config,
    (await withApiEntries(after, store)).config,
  );
  const directory = new Directory(store, Date.now);
  const pushed = await ScimSnapshot.read(directory.tables);
  const comparison: Comparison = {
    usersCompared: 0,
    usersAffected: 0,
    usersIncomplete: 0,
    usersWithoutGroups: 0,
    changes: [],
  };
  for await (const user of directory.all()) {
    const changes = changesFor(pushed.withScimState(user));
    comparison.usersCompared++;
    if (changes.length > 0) comparison.usersAffected++;
    if (changes.length > 0 && user.identity.groups.length === 0) comparison.usersWithoutGroups++;
    if (user.truncated) comparison.usersIncomplete++;
    comparison.changes.push(...changes);
  }
  return comparison;
}

function wordsFor({ access, cause, rolesGained, rolesLost, secondFactor }: Change): string {
  const parts = [
    access === 'gained' && 'gains the app',
    access === 'lost' && `loses the app (${cause})`,
    rolesGained.length > 0 && `gains ${rolesGained.join(', ')}`,
    rolesLost.length > 0 && `loses ${rolesLost.join(', ')}`,
    secondFactor === 'required' && 'needs a second factor',
    secondFactor === 'no_longer_required' && 'no longer needs a second factor',
  ];
  return parts.filter(Boolean).join('; ');
}

function format(comparison: Comparison): string[] {
  const { usersCompared, usersAffected, usersIncomplete, usersWithoutGroups, changes } = comparison;
  const rows = changes.map((change) => [
    change.connector,
    change.userId,
    change.email ?? '',
    change.app,
    wordsFor(change),
  ]);
  const caveat = `${counted(usersIncomplete, 'user')} had more groups or claims than are stored, and may differ.`;
  const groupless = `${usersWithoutGroups} of them had no groups at their last login. Groups that must be fetched from Graph are stored only once an app or a rule asks for them.`;
  return [
    ...(rows.length > 0
      ? [...tableLines([['CONNECTOR', 'USER', 'EMAIL', 'APP', 'CHANGE'], ...rows]), '']
      : []),
    `${usersAffected} of ${counted(usersCompared, 'stored user')} would be affected.`,
    ...(usersWithoutGroups > 0 ? [groupless] : []),
    ...(usersIncomplete > 0 ? [caveat] : []),
  ];
}

/** Decisions start from what a connector delivered, so a change to how it delivers is invisible to them. */
function warnOfConnectors(before: LoadedConfig, after: LoadedConfig): void {
  for (const { id, config } of after.config.connectors) {
    const old = before.config.connectors.find((entry) => entry.id === id);
    if (!old || JSON.stringify(old.config) === JSON.stringify(config)) continue;
    const unseen = 'diff cannot tell what that does to its users or their groups';
    printErrorLines([`warning: the config of connector ${quote(id)} differs; ${unseen}`]);
  }
}

export function command(): Command {
  return new Command('diff')
    .description('List the stored users who would gain or lose an app or a role; exits 1 if there are any')
    .argument('<old>', 'the config in use, whose store is read')
    .argument('<new>', 'the config to compare it with')
    .option('--json', 'print JSON')
    .action(async (oldFile: string, newFile: string, options: { json?: boolean }) => {
      const source = loadForStore(oldFile);
      const proposed = loadPolicy(newFile);
      const comparison = await withAdvice(
        'Without a store, narthex test compares a config with the decisions that you expect.',
        withStore(source, (store) => compare(store, source, proposed)),
      );
      warnOfConnectors(source, proposed);
      if (comparison.changes.length > 0) process.exitCode = 1;
      await report(options, comparison, () => format(comparison));
    });
}
