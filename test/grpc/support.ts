import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { credentials, loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { atEnd, scratchFolder } from '../support/cleanup.ts';

export const PROTO = fileURLToPath(new URL('../../src/grpc/api.proto', import.meta.url));

const { Dex } = loadPackageDefinition(loadSync(PROTO, { defaults: true, longs: Number })).api;

/** A client on its own connection, whose methods return promises. `tls` is `{ ca, cert?, key? }` in PEM. */
export function dexClient(port, tls) {
  const bytes = (pem) => pem && Buffer.from(pem);
  const channel = tls
    ? credentials.createSsl(bytes(tls.ca), bytes(tls.key), bytes(tls.cert))
    : credentials.createInsecure();
  const client = new Dex(`127.0.0.1:${port}`, channel, {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    ...(tls && { 'grpc.ssl_target_name_override': 'localhost' }),
  });
  atEnd(() => client.close());
  const method =
    (name) =>
    (request = {}) =>
      new Promise((resolve, reject) => {
        client[name](request, (error, reply) => (error ? reject(error) : resolve(reply)));
      });
  return Object.fromEntries(Object.keys(Dex.service).map((name) => [name, method(name)]));
}

/** Writes each text to a file, and returns the paths under the same keys. */
export function asFiles(texts) {
  const folder = scratchFolder();
  const paths = {};
  for (const [key, text] of Object.entries(texts))
    writeFileSync((paths[key] = join(folder, `${key}.pem`)), text);
  return paths;
}
