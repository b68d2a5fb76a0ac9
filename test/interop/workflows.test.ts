import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { TOOLS } from './support/tools.ts';

const CHART = 'deploy/helm/narthex/Chart.yaml';
const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

function run(command, args, cwd) {
  const env = { ...process.env, PATH: TOOLS + delimiter + process.env.PATH };
  const { status, stdout, stderr, error } = spawnSync(command, args, { cwd, env, encoding: 'utf8' });
  if (error) throw error;
  return { status, output: stdout + stderr };
}

/** A copy of what a release reads, with one change. */
function copyWith(file, from, to) {
  const folder = scratchFolder();
  // actionlint finds the project by it.
  mkdirSync(join(folder, '.git'));
  for (const path of ['.github', 'package.json', CHART])
    cpSync(path, join(folder, path), { recursive: true });
  writeFileSync(join(folder, file), readFileSync(file, 'utf8').replace(from, to));
  return folder;
}

const checkVersion = (ref, cwd) => run('bash', [resolve('scripts/release-version'), ref], cwd);

test('actionlint accepts the workflows, and shellcheck the script that they call', () => {
  expect(run('actionlint', [])).toEqual({ status: 0, output: '' });
  expect(run('shellcheck', ['scripts/release-version'])).toEqual({ status: 0, output: '' });
});

test.each([
  ['a job that is not there', 'release.yml', '[version, ci]', '[version, tests]', /needs job "tests"/],
  ['a CI that the release cannot call', 'ci.yml', 'workflow_call:', '', /"workflow_call" event trigger/],
  ['an unquoted variable', 'release.yml', '"$GITHUB_REF"', '$GITHUB_REF', /SC2086/],
  ["a stranger's text in a script", 'ci.yml', 'bash .ci/run', 'echo "${{ github.head_ref }}"', /untrusted/],
])('actionlint refuses %s', (_, file, from, to, reason) => {
  const { status, output } = run('actionlint', [], copyWith(`.github/workflows/${file}`, from, to));
  expect(output).toMatch(reason);
  expect(status).toBe(1);
});

test.each([`refs/tags/v${version}`, 'refs/heads/main'])('the versions agree on %s', (ref) => {
  expect(checkVersion(ref)).toEqual({ status: 0, output: `${version}\n` });
});

test("a release is refused under another version's tag", () => {
  expect(checkVersion('refs/tags/v0.0.1')).toEqual({
    status: 1,
    output: expect.stringContaining('the tag is "v0.0.1"'),
  });
});

test.each(['version', 'appVersion'])("a release is refused if the chart's %s is behind", (key) => {
  const folder = copyWith(CHART, new RegExp(`^${key}: .*`, 'm'), `${key}: 0.0.1`);
  expect(checkVersion(`refs/tags/v${version}`, folder)).toEqual({
    status: 1,
    output: expect.stringContaining(`the chart's ${key} is "0.0.1"`),
  });
});
