import { Command } from 'commander';
import { Document, visit } from 'yaml';
import { checkMetadata } from '../service/config/metadata-checks.ts';
import { printable } from '../config/effective.ts';
import { type Excerpt, excerptsOf } from '../config/excerpt.ts';
import { type Finding, formatFinding, isError } from '../config/finding.ts';
import { findingsAtStart, inspectConfig } from '../service/config/load.ts';
import { visible } from '../telemetry/quoted.ts';
import { type AddressFlags, overridesOf, withAddressFlags } from './address-flags.ts';
import { counted, jsonLines, printErrorLines, printLines } from './terminal.ts';

type Shown = Finding & { stopsServe: boolean; excerpt: Excerpt | undefined };

interface Options extends AddressFlags {
  print?: boolean;
  json?: boolean;
}

function yamlLines(config: unknown): string[] {
  const document = new Document(config, { version: '1.1', aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_, scalar) {
      // Only in double quotes does an escape stand for its character.
      const needsEscapes = (line: string): boolean => visible(line) !== line;
      if (typeof scalar.value === 'string' && scalar.value.split('\n').some(needsEscapes))
        scalar.type = 'QUOTE_DOUBLE';
    },
  });
  return document.toString({ lineWidth: 0 }).replace(/\n$/, '').split('\n');
}

function* reportLines(file: string, findings: Shown[]): Generator<string> {
  for (const { excerpt, ...finding } of findings) {
    const weight = finding.stopsServe ? ' [stops serve]' : isError(finding) ? ' [only fails check]' : '';
    yield formatFinding(finding) + weight;
    if (!excerpt) continue;
    const number = String(finding.line).padStart(5);
    yield `${number} | ${excerpt.text}`;
    yield `${' '.repeat(number.length)} | ${' '.repeat(visible(excerpt.text.slice(0, excerpt.caret)).length)}^`;
  }
  const errors = findings.filter(isError).length;
  const warnings = findings.length - errors;
  const verdict = errors > 0 ? `${file} has ${counted(errors, 'error')}` : `${file} is valid`;
  const counts = warnings > 0 ? `${errors > 0 ? ' and' : ', with'} ${counted(warnings, 'warning')}` : '';
  const outcome = findings.some(({ stopsServe }) => stopsServe) ? 'would not start' : 'would start, and warn';
  yield `${verdict}${counts}${errors > 0 ? `; serve ${outcome}` : ''}`;
}

async function check(file: string, { print, json, ...flags }: Options, asDex: boolean): Promise<void> {
  const { source } = inspectConfig(file, process.env, { ...overridesOf(flags), asDex });
  await checkMetadata(source);
  const excerptAt = excerptsOf(source);
  // The same findings in the same order; only their weight differs.
  const stops = findingsAtStart(source, process.env).map(isError);
  const findings = source.findings(true).map((finding, index) => ({
    ...finding,
    stopsServe: stops[index] ?? false,
    excerpt: excerptAt(finding),
  }));
  const valid = !findings.some(isError);
  const config = print && valid ? printable(source.shape, source.data) : undefined;
  if (!valid) process.exitCode = 1;
  if (json) {
    const plain = findings.map(({ excerpt, ...finding }) => ({ ...finding, excerpt: excerpt?.text }));
    await printLines(jsonLines({ valid, findings: plain, config }));
  } else if (print) {
    // Only the config goes to stdout, so that it can be piped or compared.
    if (findings.length > 0) printErrorLines(reportLines(file, findings));
    if (valid) await printLines(yamlLines(config));
  } else {
    await printLines(reportLines(file, findings));
  }
}

export function command({ asDex = false } = {}): Command {
  return withAddressFlags(new Command('check'))
    .description('Report every mistake in a config, each with its line and the fix')
    .argument('<config>', 'the YAML file')
    .option('--print', 'show the effective config, with secrets hidden')
    .option('--json', 'report as JSON')
    .action((file: string, options: Options) => check(file, options, asDex));
}
