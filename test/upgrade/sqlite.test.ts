import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { describeUpgrade } from './after-upgrade.ts';
import { CASES, TAKEOVER_CASES } from './cases.ts';
import { readFixture, releasesWith } from './fixtures.ts';

for (const store of ['sqlite', 'sqlite-encrypted', 'takeover', 'takeover-copied']) {
  describeUpgrade(store, (release) => {
    const file = join(scratchFolder(), 'narthex.db');
    const database = new DatabaseSync(file);
    database.exec(readFixture(release, `${store}.sql`));
    database.close();
    return { type: 'sqlite3', config: { file } };
  });
}

test.each([
  ['sqlite', CASES],
  ['redis', CASES],
  ['takeover', TAKEOVER_CASES],
])('every case has a %s fixture from some release', (store, cases) => {
  const held = (release) => Object.keys(JSON.parse(readFixture(release, `${store}.held.json`)).cases);
  expect(new Set(releasesWith(store).flatMap(held))).toEqual(new Set(Object.keys(cases)));
});
