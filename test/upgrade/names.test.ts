import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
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

let inHelp;
beforeAll(async () => {
  inHelp = await commandsAndFlags(
    async (words) => (words.length > 0 ? await run(...words, '--help') : await narthex(['--help'])).stdout,
  );
});

describe.each(releases())('of release %s', (release) => {
  const released = JSON.parse(readFixture(release, 'names.json'));

  test('every config key and fixed value is still in the schema', () => {
    expectAllAmong(released.configKeys, configKeys(JSON.parse(readFileSync('config.schema.json', 'utf8'))));
  });

  test('every command and flag is still in the help', () => {
    expectAllAmong(released.commandsAndFlags, inHelp);
  });

  test('every documented cause is still in the code', () => {
    expectAllAmong(released.causes, (sourceIn('src') + sourceIn('connectors')).match(/(?<=')\w+(?=')/g));
  });
});
