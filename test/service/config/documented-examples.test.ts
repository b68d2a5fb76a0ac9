import { readdirSync, readFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import bcrypt from 'bcrypt';
import { expect, test } from 'vitest';
import { parseDocument, visit } from 'yaml';
import { makeKeyPair } from '../../../connectors/kit/saml/certificate.ts';
import { checkFile, MINIMAL, oidcConnector, saved } from '../../support/config-check.ts';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const pair = await makeKeyPair('sso.example.com', Date.now());

const pages = ['docs', 'examples', 'deploy']
  .filter((folder) => existsSync(join(root, folder)))
  .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)))
  .concat('README.md')
  .filter((page) => page.endsWith('.md') && !page.includes('node_modules') && existsSync(join(root, page)));

const examples = pages.flatMap((page) => {
  const text = readFileSync(join(root, page), 'utf8');
  return [...text.matchAll(/^( *)```yaml\b.*\n([^]*?)^ *```/gm)].map(({ 1: indent, 2: block, index }) => ({
    place: `${page}:${text.slice(0, index).split('\n').length}`,
    yaml: block.replace(new RegExp(`^${indent}`, 'gm'), ''),
  }));
});

const METADATA = '<EntityDescriptor><IDPSSODescriptor/><SPSSODescriptor/></EntityDescriptor>';

/** A value that suits the key, whether it is given in place, in a variable or in a file. */
function sampleFor(key) {
  if (key === 'serviceAccountFilePath')
    return JSON.stringify({ type: 'service_account', client_email: 'a@example.com', private_key: pair.key });
  if (key.startsWith('hash')) return bcrypt.hashSync('password', 4).replace('$04$', '$10$');
  if (/^(tls|sp|client)?key(File)?$/i.test(key)) return pair.key;
  if (/cert|^ca(Data|File)?$|CAs?$/i.test(key)) return pair.certificate;
  if (/^metadata(File)?$/.test(key)) return METADATA;
  if (key.startsWith('url')) return 'redis://127.0.0.1:1';
  if (/^issuer$|UR[LI]s?$/.test(key)) return 'https://sso.example.com/dex';
  if (/tenant/i.test(key)) return '11111111-2222-3333-4444-555555555555';
  return 'SAMPLEVALUE234567SAMPLEVALUE2345';
}

const NAMES_A_FILE = /File(Path)?$|^(ca|tlsCert|tlsKey|tlsClientCA|rootCAs)$|certificate$/i;

/** Makes the files and variables that an example names, and adds the keys that it leaves out. */
function prepare(yaml) {
  // A template is not YAML yet, so its example must be whole.
  if (/^issuer: \{\{/m.test(yaml)) return [saved(yaml)];
  const document = parseDocument(yaml);
  const env = {};
  visit(document, {
    Scalar(role, node, ancestors) {
      const key = ancestors.findLast((one) => 'key' in one)?.key.value;
      if (role === 'key' || typeof node.value !== 'string') return;
      if (key.endsWith('Env')) env[node.value] = sampleFor(key);
      else if (key !== 'file' && NAMES_A_FILE.test(key) && /^[\w./${}-]{1,200}$/.test(node.value)) {
        node.value = saved(sampleFor(key), 'txt');
      } else {
        for (const [whole, name] of node.value.matchAll(/\$\{?([A-Z_][A-Z\d_]*)\}?/g)) {
          env[name] ??= whole === node.value ? sampleFor(key) : 'sso.example.com';
        }
      }
    },
  });
  const callback = yaml.match(/redirectURI: ['"]?(https?:\S+?)\/callback/)?.[1];
  const issuer = document.get('issuer') ?? callback ?? 'https://sso.example.com/dex';
  const named = new Set(
    [...yaml.matchAll(/\bconnector: ([\w-]+)|allowedConnectors: \[(.*?)\]/g)].flatMap(([, one, many]) =>
      (one ?? many).split(/, */),
    ),
  );
  const connectors = [...named.add('corp')]
    .filter((id) => id !== 'local')
    .map((id) => oidcConnector({ redirectURI: `${issuer}/callback` }, { id }));
  const tile = yaml.match(/idpInitiated:[\s{]*client: ([\w-]+)/)?.[1];
  const staticClients = tile ? [{ id: tile, name: tile, public: true, initiateLoginURI: issuer }] : [];
  const rest = { ...MINIMAL, issuer, connectors, staticClients, enablePasswordDB: named.has('local') };
  for (const [key, value] of Object.entries(rest)) if (!document.has(key)) document.set(key, value);
  const listens = ['http', 'https'].some((key) => document.toJS().web?.[key]);
  return [saved(document.toString()), env, listens ? {} : { webHttp: '127.0.0.1:5556' }];
}

test('the documentation has config examples', () => {
  expect(examples.length).toBeGreaterThan(0);
});

test.each(examples)('the example at $place passes check', ({ yaml }) => {
  expect(checkFile(...prepare(yaml)).errors).toEqual([]);
});
