import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratchFolder } from './support/cleanup.ts';

const SCRIPT = fileURLToPath(new URL('../scripts/layers.js', import.meta.url));
const scratch = scratchFolder();

function check(...args) {
  const { status, stderr } = spawnSync(process.execPath, [SCRIPT, ...args], { encoding: 'utf8' });
  return { status, stderr };
}

function treeWith(file, text) {
  const root = mkdtempSync(join(scratch, 'tree-'));
  for (const folder of ['src', 'connectors', dirname(file)])
    mkdirSync(join(root, folder), { recursive: true });
  writeFileSync(join(root, file), text);
  return root;
}

test('the project imports one way', () => {
  expect(check()).toEqual({ status: 0, stderr: '' });
});

test.each([
  ['downward', 'src/login/a.ts', "import { b } from '../store/b.ts';"],
  ['within a folder', 'src/store/redis/a.ts', "import { b } from '../b.ts';"],
  ['from a new type of connector to the kit', 'connectors/ticket/a.ts', "import { b } from '../kit/b.ts';"],
])('an import %s passes', (_, file, text) => {
  expect(check(treeWith(file, text))).toEqual({ status: 0, stderr: '' });
});

test.each([
  ['src/store/a.ts', "import { b } from '../login/b.ts';", 'src/store imports src/login, which is above it'],
  ['src/store/a.ts', "import type {\n  B,\n} from '../web/b.ts';", 'a.ts:3: src/store imports src/web'],
  ['src/store/a.ts', "const b = await import(\n'../web/b.ts');", 'src/store imports src/web'],
  ['src/store/a.ts', "type B = import('../web/b.ts').B;", 'src/store imports src/web'],
  ['src/store/a.ts', "export * from '../web/b.ts';", 'src/store imports src/web'],
  ['src/store/a.ts', "import '../web/b.ts';", 'src/store imports src/web'],
  ['src/scim/a.ts', "import { b } from '../oidc/b.ts';", 'src/scim imports src/oidc, which is beside it'],
  ['src/cli/a.ts', "import { b } from '../../test/b.ts';", 'src/cli imports test, which is in no layer'],
  ['src/extras/a.ts', '', 'src/extras has no layer'],
  ['src/core.ts', '', 'src has no layer'],
  [
    'connectors/saml/a.ts',
    "import { b } from '../oidc/b.ts';",
    'imports connectors/oidc, which is beside it',
  ],
  ['connectors/saml/a.ts', "import { b } from '../../src/config/b.ts';", 'src/config, which is above it'],
  ['connectors/kit/a.ts', "import { b } from '../saml/b.ts';", 'connectors/saml, which is above it'],
  ['connectors/a.ts', "import { b } from './kit/b.ts';", 'connectors/kit, which is above it'],
])('%s with %j is refused', (file, text, reason) => {
  expect(check(treeWith(file, text))).toEqual({ status: 1, stderr: expect.stringContaining(reason) });
});
