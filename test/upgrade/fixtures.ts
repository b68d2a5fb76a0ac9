import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const FIXTURES = fileURLToPath(new URL('fixtures', import.meta.url));

export const releases = () => readdirSync(FIXTURES).filter((name) => name !== 'README.md');

/** A release's folder need not have every store. */
export const releasesWith = (store) =>
  releases().filter((release) => existsSync(join(FIXTURES, release, `${store}.held.json`)));

export const readFixture = (release, file) => readFileSync(join(FIXTURES, release, file), 'utf8');
