import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { describeUpgrade } from './after-upgrade.ts';
import { CASES } from './cases.ts';
import { readFixture, releases } from './fixtures.ts';

for (const store of ['sqlite', 'sqlite-encrypted']) {
  describeUpgrade(store, (release) => {
    const file = join(scratchFolder(), 'narthex.db');
    const database = new DatabaseSync(file);
    database.exec(readFixture(release, `${store}.sql`));
    database.close();
    return { type: 'sqlite3', config: { file } };
  });
}

test.each(['sqlite', 'redis'])('every case has a %s fixture from some release', (store) => {
  const held = (release) => Object.keys(JSON.parse(readFixture(release, `${store}.held.json`)).cases);
  expect(new Set(releases().flatMap(held))).toEqual(new Set(Object.keys(CASES)));
});
