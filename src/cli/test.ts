import { Command } from 'commander';
import type { LoadedConfig } from '../service/config/load.ts';
import { lacksAny, tryApiEntries } from './policy/api-entries.ts';
import { blankApplicant, describe } from './policy/described-user.ts';
import { explain, formatRules, type Explanation } from './policy/explanation.ts';
import { loadPolicy } from './store-access.ts';
import { UsageError, choose, chooseApp, connectorsOf } from './policy/targets.ts';
import { report } from './terminal.ts';
import { loadTestCases, mismatches, type TestCase } from './policy/test-cases.ts';

/** An entry of `test --json`. */
interface Result {
  name: string;
  file: string;
  line: number;
  passed: boolean;
  problems: string[];
  /** Only for a failed test. */
  explanation?: Explanation;
}

function runCase(source: LoadedConfig, file: string, testCase: TestCase): Result {
  const place = { name: testCase.name, file, line: testCase.line };
  try {
    const connector = choose('connector', connectorsOf(source.config), testCase.connector, '');
    const applicant = describe(blankApplicant(connector), connector, testCase.user);
    const explanation = explain(
      source,
      chooseApp(source.config, testCase.app, ''),
      applicant,
      testCase.scope,
    );
    const problems = mismatches(testCase, explanation);
    const passed = problems.length === 0;
    return { ...place, passed, problems, ...(!passed && { explanation }) };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return { ...place, passed: false, problems: [error.message] };
  }
}

/** A case about the file's own entries never sees the store, so it has one result in CI and on the server. */
async function runFiles(source: LoadedConfig, files: string[]): Promise<Result[]> {
  const cases = files.flatMap((file) => loadTestCases(file).map((one) => ({ ...one, file })));
  const beyondFile = new Set(cases.filter((one) => lacksAny(source, one)));
  const whole = beyondFile.size > 0 ? await tryApiEntries(source) : source;
  return cases.map((one) => runCase(beyondFile.has(one) ? whole : source, one.file, one));
}

function formatResult({ name, file, line, passed, problems, explanation }: Result): string[] {
  if (passed) return [`ok    ${name}`];
  const details = [...problems.map((problem) => `  ${problem}`), ...formatRules(explanation?.rules ?? [])];
  return [`FAIL  ${name} (${file}:${line})`, ...details.map((detail) => `    ${detail}`)];
}

export function command(): Command {
  return new Command('test')
    .description('Run files of expected decisions against a config; needs no server or secret')
    .argument('<config>', 'the config file')
    .argument('<cases...>', 'YAML files of test cases')
    .option('--json', 'print JSON')
    .action(async (configFile: string, files: string[], options: { json?: boolean }) => {
      const results = await runFiles(loadPolicy(configFile), files);
      const failed = results.filter(({ passed }) => !passed).length;
      const passed = results.length - failed;
      if (failed > 0) process.exitCode = 1;
      await report(options, { passed, failed, results }, () => [
        ...results.flatMap(formatResult),
        '',
        `${passed} passed, ${failed} failed`,
      ]);
    });
}
