import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { serve } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';

const OPTIONAL = [
  '@grpc/grpc-js',
  '@marcbachmann/cel-js',
  'bcrypt',
  'ioredis',
  'ldapts',
  'libxml2-wasm',
  'nodemailer',
  'otpauth',
  'pg',
  'prom-client',
  'samlify',
  'scimmy',
  'xml-crypto',
];

/** V8's coverage report names every script that a process has loaded. */
async function optionalLibrariesLoaded(keys) {
  const idp = await startOidcIdp();
  const { file } = await writeConfig(({ callback }) => ({ connectors: [idp.connector(callback)], ...keys }));
  const folder = scratchFolder();
  await (await serve(file, { env: { NODE_V8_COVERAGE: folder } })).stop();
  const report = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
  return OPTIONAL.filter((name) => report.some((text) => text.includes(`/node_modules/${name}/`)));
}

test('a config that uses no optional part loads none of their libraries', async () => {
  expect(await optionalLibrariesLoaded({})).toEqual([]);
});

test('gRPC and metrics load only their own', async () => {
  const [grpc, telemetry] = [await freePort(), await freePort()];
  const keys = { grpc: { addr: `127.0.0.1:${grpc}` }, telemetry: { http: `127.0.0.1:${telemetry}` } };
  expect(await optionalLibrariesLoaded(keys)).toEqual(['@grpc/grpc-js', 'prom-client']);
});
