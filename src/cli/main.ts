#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { VERSION } from '../telemetry/version.ts';
import { errorLines, usageErrorLines } from './errors.ts';
import { printErrorLines } from './terminal.ts';

const WRONG_USAGE = 2;

const COMMANDS = new Map<string, () => Promise<{ command(start: { asDex: boolean }): Command }>>([
  ['serve', () => import('./serve.ts')],
  ['demo', () => import('./demo.ts')],
  ['check', () => import('./check.ts')],
  ['doctor', () => import('./doctor.ts')],
  ['explain', () => import('./explain.ts')],
  ['test', () => import('./test.ts')],
  ['diff', () => import('./diff.ts')],
  ['trace', () => import('./trace.ts')],
  ['users', () => import('./users.ts')],
  ['store', () => import('./store.ts')],
  ['takeover', () => import('./takeover.ts')],
  ['version', () => import('./version.ts')],
]);

function throwInsteadOfExit(command: Command): void {
  command
    .exitOverride()
    .configureOutput({ outputError: (text) => printErrorLines(usageErrorLines(text)) })
    .showHelpAfterError('(add --help for usage)')
    .commands.forEach(throwInsteadOfExit);
}

async function run(): Promise<void> {
  const program = new Command('narthex')
    .description("Signs people in to your apps through their organisation's identity provider.")
    .version(VERSION)
    .enablePositionalOptions();
  // Dex's chart, Compose files and Argo CD all start with this word.
  const asDex = process.argv[2] === 'dex';
  const args = process.argv.slice(asDex ? 3 : 2);
  // Only help needs them all, and a server should not wait for code that it never runs.
  const named = COMMANDS.get(args[0] ?? '');
  for (const load of named ? [named] : COMMANDS.values())
    program.addCommand((await load()).command({ asDex }));
  throwInsteadOfExit(program);
  await program.parseAsync(args, { from: 'user' });
}

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) =>
  process.exit(error.code === 'EPIPE' ? undefined : 1),
);

try {
  await run();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else {
    printErrorLines(errorLines(error));
    process.exitCode = 1;
  }
}
