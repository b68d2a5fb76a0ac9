import { quote } from '../policy/quote.ts';
import { loadConfig, type LoadedConfig } from '../service/config/load.ts';
import { isStoreMissing } from '../store/backend.ts';
import type { StorageConfig } from '../store/config.ts';
import { openStore } from '../store/open.ts';
import type { Store } from '../store/store.ts';
import { commandLog } from '../telemetry/logger.ts';
import { AdvisedError } from './errors.ts';
import { UsageError } from './policy/targets.ts';

/** When the store is out of reach, adds where else the answer is. */
export async function withAdvice<Result>(advice: string, work: Promise<Result>): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    throw isStoreMissing(error) ? new AdvisedError(error.message, advice) : error;
  }
}

/** With every secret, unless `options` say otherwise. */
export function loadForCommand(file: string, options?: Parameters<typeof loadConfig>[2]): LoadedConfig {
  return loadConfig(file, process.env, { ...options, withoutAddress: true });
}

/** Decisions need no secret, and an operator's shell or CI seldom has the server's. */
export function loadPolicy(file: string): LoadedConfig {
  return loadForCommand(file, { withoutSecrets: true });
}

/** Like `loadPolicy`, unless the store itself takes a secret, for which no stand-in will do. */
export function loadForStore(file: string): LoadedConfig {
  const source = loadPolicy(file);
  const { type, config, encryptionKey } = source.config.storage;
  const takesSecret = type === 'redis' || (type === 'postgres' && config.password !== undefined);
  return takesSecret || encryptionKey !== undefined ? loadForCommand(file) : source;
}

/** Needs only the secrets of `storage`. */
export function loadStorage(file: string): StorageConfig {
  return loadForCommand(file, { withoutSecrets: true, exceptIn: 'storage' }).config.storage;
}

/** For commands that only read, and so need no connector and no signing key. */
export async function withStore<Result>(
  { config }: LoadedConfig,
  use: (store: Store) => Promise<Result>,
): Promise<Result> {
  const store = await openStore(config.storage, {
    log: commandLog(config.logger),
    env: process.env,
    mustExist: true,
  });
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}

export const USERS_IN_THE_LOG =
  'The server\'s "login successful" log lines show who signed in, with groups and roles.';

/** A command acts on one person, so an address that several share is not enough. */
export function onlyOne<Match>(matches: Match[], text: string, nameOf: (match: Match) => string): Match {
  const [only, ...others] = matches;
  if (only === undefined)
    throw new Error(`no user has the id, sub or email ${quote(text)}; see narthex users list`);
  if (others.length === 0) return only;
  throw new UsageError(
    `${quote(text)} fits ${matches.map(nameOf).join(' and ')}; give the id, with --connector if need be`,
  );
}

export const personName = (connectorId: string, id: string): string =>
  `${quote(id)} of connector ${quote(connectorId)}`;
