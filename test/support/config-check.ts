import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { printable } from '../../src/config/effective.ts';
import { excerptsOf } from '../../src/config/excerpt.ts';
import { inspectConfig } from '../../src/service/config/load.ts';
import { scratchFolder } from './cleanup.ts';

export const ISSUER = 'http://127.0.0.1:5556/dex';

export const oidcConnector = (config = {}, entry = {}) => ({
  type: 'oidc',
  id: 'corp',
  name: 'Corp',
  ...entry,
  config: {
    issuer: 'http://127.0.0.1:1',
    clientID: 'narthex',
    clientSecret: 'upstream-secret',
    redirectURI: `${ISSUER}/callback`,
    insecureEnableGroups: true,
    ...config,
  },
});

export const app = (more) => ({ id: 'app', name: 'App', public: true, ...more });

/** The first three lines of a client, for tests that assert a line. */
export const CLIENT = 'staticClients:\n  - id: app\n    name: App\n';

export const MINIMAL = { issuer: ISSUER, web: { http: '127.0.0.1:5556' }, connectors: [oidcConnector()] };

const folder = scratchFolder();
let files = 0;

export function saved(content, extension = 'yaml') {
  const file = join(folder, `${++files}.${extension}`);
  writeFileSync(file, content);
  return file;
}

/** Text keeps its line numbers, and is followed by the top-level keys of MINIMAL that it lacks. */
export function configFile(given) {
  if (typeof given !== 'string') return saved(stringify({ ...MINIMAL, ...given }));
  const lacking = Object.entries(MINIMAL).filter(([key]) => !new RegExp(`^${key}:`, 'im').test(given));
  return saved(`${given}\n${lacking.length > 0 ? stringify(Object.fromEntries(lacking)) : ''}`);
}

/** What `narthex check` would report for a file, without starting a process. */
export function checkFile(file, env = {}, options = {}) {
  const { source, config } = inspectConfig(file, env, options);
  const findings = source.findings(true);
  const excerptAt = excerptsOf(source);
  return {
    config,
    findings,
    lines: findings.map(({ line, severity, message }) => `${line}: ${severity}: ${message}`),
    messages: findings.map(({ message }) => message),
    errors: findings
      .filter(({ severity }) => severity === 'error')
      .map(({ line, message }) => `${line}: ${message}`),
    excerpts: findings.map((finding) => excerptAt(finding)?.text),
    printed: source.data && printable(source.shape, source.data),
  };
}

export const check = (given, env = {}, options = {}) => checkFile(configFile(given), env, options);

export const EXAMPLE = fileURLToPath(new URL('../../config.example.yaml', import.meta.url));
export const EXAMPLE_ENV = {
  ENTRA_CLIENT_SECRET: 'secret-1',
  PARTNERS_CLIENT_SECRET: 'secret-2',
  INVENTORY_CLIENT_SECRET: 'secret-3',
};
