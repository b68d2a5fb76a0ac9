import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { narthex } from '../support/cli.ts';
import { run } from '../support/users.ts';
import { readFixture, releases } from './fixtures.ts';
import { commandsAndFlags, configKeys } from './names.ts';

const sourceIn = (folder) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => readFileSync(join(folder, name), 'utf8'))
    .join('\n');

function expectAllAmong(released, present) {
  expect(released).not.toEqual([]);
  expect(released.filter((name) => !present.includes(name))).toEqual([]);
}

describe.each(releases())('of release %s', (release) => {
  const released = JSON.parse(readFixture(release, 'names.json'));

  test('every config key and fixed value is still in the schema', () => {
    expectAllAmong(released.configKeys, configKeys(JSON.parse(readFileSync('config.schema.json', 'utf8'))));
  });

  test('every command and flag is still in the help', async () => {
    const helpFor = async (words) =>
      (words.length > 0 ? await run(...words, '--help') : await narthex(['--help'])).stdout;
    expectAllAmong(released.commandsAndFlags, await commandsAndFlags(helpFor));
  });

  test('every documented cause is still in the code', () => {
    expectAllAmong(released.causes, (sourceIn('src') + sourceIn('connectors')).match(/(?<=')\w+(?=')/g));
  });
});
