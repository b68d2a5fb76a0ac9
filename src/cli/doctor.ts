import { Command } from 'commander';
import { formatFinding } from '../config/finding.ts';
import { loadConfig } from '../service/config/load.ts';
import { type AddressFlags, overridesOf, withAddressFlags } from './address-flags.ts';
import type { Examination } from './doctor/examine.ts';
import { jsonLines, printLines } from './terminal.ts';

function* linesOf({ subject, results, consoleValues }: Examination): Generator<string> {
  yield subject;
  for (const { status, check, detail } of results) yield `  ${status.padEnd(8)} ${check}: ${detail}`;
  const values = Object.entries(consoleValues);
  const width = Math.max(...values.map(([label]) => label.length));
  if (values.length > 0) yield '  Values for its console:';
  for (const [label, value] of values) {
    const [first, ...more] = value.trimEnd().split('\n');
    yield `    ${label.padEnd(width)}  ${first}`;
    yield* more.map((line) => `    ${' '.repeat(width)}  ${line}`);
  }
  yield '';
}

async function doctor(file: string, { json, ...flags }: AddressFlags & { json?: boolean }): Promise<void> {
  const { config, warnings } = loadConfig(file, process.env, overridesOf(flags));
  const { examine } = await import('./doctor/examine.ts');
  const examinations = await examine(config, process.env);
  const results = examinations.flatMap((one) => one.results);
  const count = (status: string): number => results.filter((result) => result.status === status).length;
  const healthy = count('failed') === 0;
  if (!healthy) process.exitCode = 1;
  if (json) return printLines(jsonLines({ healthy, findings: warnings, subjects: examinations }));
  return printLines([
    ...(warnings.length > 0 ? [...warnings.map(formatFinding), ''] : []),
    ...examinations.flatMap((one) => [...linesOf(one)]),
    `${count('ok')} ok, ${count('warning')} with a warning, ${count('failed')} failed`,
  ]);
}

export function command(): Command {
  return withAddressFlags(new Command('doctor'))
    .description("Probe what a config names, and print the values for each IdP's console")
    .argument('<config>', 'the YAML file')
    .option('--json', 'report as JSON')
    .action(doctor);
}
