// Checks that folders import one way. Takes the root of a tree; by default, this project.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A folder imports only from the lines below its own. A new folder in `src` must be given a line. */
const LAYERS = [
  ['src/cli'],
  ['src/demo'],
  ['src/service'],
  ['src/takeover'],
  ['src/oidc', 'src/saml-idp', 'src/scim', 'src/grpc'],
  ['src/accounts', 'src/factors'],
  ['src/login'],
  ['src/directory', 'src/catalog'],
  ['src/web', 'src/policy'],
  ['src/telemetry'],
  ['src/store'],
  ['src/inbound', 'src/outbound'],
  ['src/config'],
  // Each type of connector.
  ['connectors/*'],
  ['connectors/kit'],
  // The contract.
  ['connectors'],
];

/** Static, type-only and dynamic imports, re-exports, and `require`. */
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"`](\.[^'"`]*)['"`]/g;

function folderOf(file) {
  return posix.dirname(file).split('/').slice(0, 2).join('/');
}

function lineOf(folder) {
  const named = (name) => LAYERS.findIndex((line) => line.includes(name));
  return named(folder) < 0 && folder.startsWith('connectors/') ? named('connectors/*') : named(folder);
}

function* problemsOf(file, text) {
  const own = folderOf(file);
  if (lineOf(own) < 0) return yield `${file}: ${own} has no layer; give it a line in scripts/layers.js`;
  for (const { 1: specifier, index } of text.matchAll(RELATIVE_IMPORT)) {
    const other = folderOf(posix.join(posix.dirname(file), specifier));
    if (other === own || lineOf(other) > lineOf(own)) continue;
    const where = lineOf(other) < 0 ? 'in no layer' : lineOf(other) < lineOf(own) ? 'above it' : 'beside it';
    const line = text.slice(0, index).split('\n').length;
    yield `${file}:${line}: ${own} imports ${other}, which is ${where}`;
  }
}

const root = process.argv[2] ?? fileURLToPath(new URL('..', import.meta.url));
const files = ['src', 'connectors']
  .flatMap((top) => readdirSync(join(root, top), { recursive: true }).map((name) => join(top, name)))
  .filter((file) => /\.[cm]?[jt]s$/.test(file))
  .map((file) => file.replaceAll(sep, '/'));
const problems = files.flatMap((file) => [...problemsOf(file, readFileSync(join(root, file), 'utf8'))]);

for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
else console.log(`${files.length} files import one way`);
