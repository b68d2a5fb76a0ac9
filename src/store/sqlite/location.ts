import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { unescape } from 'node:querystring';
import type { StorageConfig } from '../config.ts';

export type Location =
  { kind: 'file'; path: string; warning?: string } | { kind: 'memory' } | { kind: 'refused'; reason: string };

const URI = /^file:(?:\/\/([^/]*))?([^?#]*)(?:\?([^#]*))?/;
const PATH = /^(.[^?]*)(?:\?(.*))?$/s;
const ON = /^(?:1|yes|true|on)$/i;

const refused = (reason: string): Location => ({ kind: 'refused', reason });
const readOnly = (option: string): Location =>
  refused(`${option} makes the store read-only, and every login writes to it; remove that option`);

/** The options that go-sqlite3 reads itself, so they count after a plain path too. The others only tune. */
function withDriverOptions(name: string, options: URLSearchParams): Location {
  if (ON.test(options.get('_query_only') ?? '')) return readOnly('_query_only');
  // No name means a database that ends with its connection.
  if (name === '' || name === ':memory:' || options.get('vfs') === 'memdb') return { kind: 'memory' };
  return { kind: 'file', path: resolve(name) };
}

function readUri(uri: string): Location {
  const [, host = '', escaped = '', query] = URI.exec(uri) ?? [];
  if (host !== '' && host !== 'localhost') {
    return refused('what follows file:// is a host; write file:///path, with three slashes, or a plain path');
  }
  const options = new URLSearchParams(query);
  const mode = options.getAll('mode').at(-1) ?? 'rwc';
  if (mode === 'memory') return { kind: 'memory' };
  if (mode === 'ro') return readOnly('mode=ro');
  if (mode !== 'rw' && mode !== 'rwc') return refused('SQLite has no such mode; write rwc, rw or memory');
  if (ON.test(options.get('immutable') ?? '')) return readOnly('immutable');

  const [name = ''] = unescape(escaped).split('\0');
  const location = withDriverOptions(name, options);
  return mode === 'rw' && location.kind === 'file' && !existsSync(location.path)
    ? refused(`mode=rw makes no file, and there is no ${location.path}; put it there, or remove that option`)
    : location;
}

/** Reads a data source name as Dex's driver, go-sqlite3, does. */
function readDsn(dsn: string): Location {
  if (dsn.startsWith('file:')) return readUri(dsn);
  const [, name = '', query] = PATH.exec(dsn) ?? [];
  return withDriverOptions(name, new URLSearchParams(query));
}

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();

/** Where `storage.config.file` leads. The server, the commands and the config's checks all ask here. */
export function locateSqlite(file: string | undefined, env: NodeJS.ProcessEnv): Location {
  // systemd joins several state directories with colons.
  if (file === undefined) {
    return { kind: 'file', path: resolve(env.STATE_DIRECTORY?.split(':')[0] ?? '', 'narthex.db') };
  }
  const meant = readDsn(file);
  // Release 0.1.0 took the whole text for a path. A store that it made there must not be left behind.
  const literal = resolve(file);
  if (file === ':memory:' || (meant.kind === 'file' && meant.path === literal) || !isFile(literal)) {
    return meant;
  }
  const target =
    meant.kind === 'file' && !existsSync(meant.path)
      ? meant.path
      : 'an unused plain path, and write that path here';
  return {
    kind: 'file',
    path: literal,
    warning: `an earlier release took this for a plain path, and its store at ${literal} stays in use; stop Narthex, and move that file, with its -wal file if there is one, to ${target}`,
  };
}

export function isInMemory(storage: StorageConfig): boolean {
  if (storage.type !== 'sqlite3') return storage.type === 'memory';
  return locateSqlite(storage.config.file, {}).kind === 'memory';
}
