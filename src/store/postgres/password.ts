import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { decodeText, readConfigFile } from '../../../connectors/kit/config-files.ts';
import type { PostgresConfig } from './config.ts';
import { isSocket, type Target } from './target.ts';

/** Each line is `host:port:database:user:password`, where `*` fits all and `\` escapes. */
function fromPasswordFile(path: string, target: Target): string | undefined {
  const hosts = isSocket(target) ? [target.host, 'localhost'] : [target.host];
  const wanted = [hosts, [target.port], [target.database], [target.user]];
  return decodeText(readConfigFile(path))
    .split('\n')
    .map((line) => [...`${line}:`.matchAll(/((?:\\.|[^\\:])*):/gy)])
    .map((fields) => fields.map(([, field = '']) => field.replace(/\\(.)/g, '$1')))
    .find((fields) => wanted.every((names, at) => ['*', ...names].some((name) => name === fields[at])))?.[4];
}

/** Called when the server asks for a password, so a password file is read for each new connection. */
export function passwordOf(config: PostgresConfig, env: NodeJS.ProcessEnv, target: Target): string {
  const file = env.PGPASSFILE || (env.HOME && join(env.HOME, '.pgpass'));
  const password =
    config.password ?? (env.PGPASSWORD || (file && existsSync(file) && fromPasswordFile(file, target)));
  if (!password) throw new Error('the server asks for a password; set storage.config.password');
  return password;
}
