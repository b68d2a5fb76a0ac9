import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { storageSection } from '../../src/store/config.ts';
import { openBackend, openStore } from '../../src/store/open.ts';
import { createLogger } from '../../src/telemetry/logger.ts';
import { atEnd, scratchFolder } from '../support/cleanup.ts';
import { collectLog } from '../support/log-lines.ts';

export const KEY = 'first-key-0123456789abcdef0123456789';
export const OTHER_KEY = 'other-key-0123456789abcdef0123456789';

/** A `storage` section for a new SQLite file. */
export const sqlite = (more = {}) => ({
  type: 'sqlite3',
  config: { file: join(scratchFolder(), 'narthex.db') },
  ...more,
});

/** Opens a `storage` section as the broker would. The store gains `logs`. */
export const open = (storage, options = {}) => openWith(openStore, storage, options);

/** Like `open`, for the rows as they are stored. */
export const openRaw = (storage, options = {}) => openWith(openBackend, storage, options);

async function openWith(opener, storage, options) {
  const { logs, write } = collectLog();
  const log = createLogger({ level: 'debug', format: 'json', excludeFields: [] }, { write });
  const store = await opener(storageSection.parse(storage), { log, env: {}, ...options });
  atEnd(() => store.close());
  return Object.assign(store, { logs });
}

/** The live rows of a backend's collection, in the order of their keys. */
export async function entriesOf(backend, collection) {
  const entries = [];
  for await (const entry of backend.entries(collection)) entries.push(entry);
  return entries.sort((a, b) => (a.key < b.key ? -1 : 1));
}

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

export const unavailable = (code, message = /./) => ({
  kind: 'unavailable',
  code,
  message: expect.stringMatching(message),
});

/** A SQLite store's file and its log. */
export const bytesOnDisk = ({ config: { file } }) =>
  Buffer.concat([file, `${file}-wal`].filter(existsSync).map((path) => readFileSync(path)));
