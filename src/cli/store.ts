import { Command } from 'commander';
import { copyStore } from '../store/copy/copy-store.ts';
import type { Store } from '../store/store.ts';
import { carryWaitingLogins } from '../takeover/carry.ts';
import { DexStore } from '../takeover/dex-store/dex-store.ts';
import { commandLog } from '../telemetry/logger.ts';
import { loadStorage } from './store-access.ts';
import { counted, printErrorLines, printLines } from './terminal.ts';

async function copy(fromFile: string, toFile: string): Promise<void> {
  const [from, to] = [loadStorage(fromFile), loadStorage(toFile)];
  const log = commandLog({ excludeFields: [] });
  const { env } = process;
  const tell = (line: string): void => printErrorLines([line]);
  const dex = new DexStore(from, { log, env });
  const beforeComplete = (target: Store): Promise<void> => carryWaitingLogins(dex, target, tell);
  const rows = await copyStore(from, to, { log, env, tell, beforeComplete }).finally(() => dex.close());
  await printLines([
    `Copied ${counted(rows, 'row')} from ${from.type} to ${to.type}. Serve ${toFile}, and leave the source stopped.`,
  ]);
}

export function command(): Command {
  const store = new Command('store').description('Move to another store');
  store
    .command('copy')
    .description('Copy everything to a store that is not in use; stop every server first')
    .argument('<from-config>', 'the config file that names the source')
    .argument('<to-config>', 'the config file that names the target')
    .action(copy);
  return store;
}
