import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import { isStoreMissing } from '../store/backend.ts';
import type { StorageConfig } from '../store/config.ts';
import { openStore } from '../store/open.ts';
import type { Store } from '../store/store.ts';
import { Adoption, warningsOf } from './adoption.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import { KINDS } from './entries.ts';
import type { TakeoverConfig } from './in-file.ts';
import { readKeys } from './keys.ts';
import { Ledger } from './ledger.ts';

interface Parts {
  dex: DexStore;
  log: Logger;
  env: NodeJS.ProcessEnv;
}

/** Every broker makes its cookie key first. Unlike the signing keys, no repair deletes that. */
const hasCookieKey = async (store: Store): Promise<boolean> => (await store.count('secrets')) > 0;

export async function isInUse(store: Store): Promise<boolean> {
  // In this order: a replica that is ahead of us records the takeover before it makes that key.
  const hasKey = await hasCookieKey(store);
  const takeover = await new Ledger(store).takeover();
  return takeover ? takeover.served === true : hasKey;
}

/** Undefined where Narthex has not made its store yet. */
export function openExisting(
  storage: StorageConfig,
  { log, env }: Omit<Parts, 'dex'>,
): Promise<Store | undefined> {
  return openStore(storage, { log, env, mustExist: true }).catch((error: unknown) => {
    if (isStoreMissing(error)) return undefined;
    throw error;
  });
}

/** What would stop a takeover is found here, before our store is made beside Dex's. Undefined after a fault. */
async function findRecords(
  storage: StorageConfig,
  parts: Parts,
): Promise<{ place: string | undefined } | undefined> {
  const { dex, log } = parts;
  try {
    await readKeys(dex);
    return { place: await dex.place() };
  } catch (error) {
    const existing = await openExisting(storage, parts);
    try {
      if (!existing || !(await isInUse(existing))) throw error;
      const { closed, carried } = (await new Ledger(existing).takeover()) ?? {};
      if (!closed && !carried) log.warn("Dex's records cannot be read", { detail: messageOf(error) });
    } finally {
      await existing?.close();
    }
    return undefined;
  }
}

async function adopt(
  config: TakeoverConfig,
  store: Store,
  place: string,
  { dex, log }: Parts,
): Promise<void> {
  const ledger = new Ledger(store);
  const inUse = await isInUse(store);
  const takeover = await ledger.takeover();
  if (takeover ? takeover.closed || takeover.carried : inUse) {
    log.warn(`this store was in use before, so Dex's records are not adopted; see "narthex takeover"`, {
      place,
    });
    return;
  }
  await ledger.begin(inUse);
  const adoption = new Adoption(config, dex, store);
  // An operator who clears Dex's records away, one kind after another, must not lose ours with them.
  const options = { mayDelete: !inUse };
  try {
    const plan = await adoption.plan();
    await adoption.carryOut(plan, options);
    for (const detail of warningsOf(plan, options)) log.warn('takeover warning', { detail });
    const [clients, passwords, connectors] = KINDS.map(
      (kind) => plan.entries[kind].filter(({ outcome }) => outcome.startsWith('adopted')).length,
    );
    if (!inUse)
      log.info('took over from Dex', { place, keys: plan.keys.length, clients, passwords, connectors });
  } catch (error) {
    if (!inUse) throw error;
    log.warn("Dex's records cannot be read", { detail: messageOf(error) });
  }
}

async function closeIfDue(store: Store, log: Logger): Promise<void> {
  const ledger = new Ledger(store);
  const takeover = await ledger.takeover();
  if (!takeover?.finished || takeover.closed || takeover.carried) return;
  await ledger.amend(() => ({ closed: true }));
  log.info("Dex's records are gone, and none will be adopted unasked");
}

/** Opens the store for a server, and adopts Dex's records if it finds them and none of ours, or has done so before. */
export async function openServerStore(
  config: TakeoverConfig & { storage: StorageConfig },
  parts: Parts,
): Promise<Store> {
  const { dex, log, env } = parts;
  let store: Store | undefined;
  try {
    const found = await findRecords(config.storage, parts);
    store = await openStore(config.storage, { log, env });
    if (found) await (found.place ? adopt(config, store, found.place, parts) : closeIfDue(store, log));
    return store;
  } catch (error) {
    await Promise.allSettled([store?.close()]);
    throw error;
  } finally {
    await dex.close();
  }
}

/** For a server that listens. */
export async function noteServed(store: Store): Promise<void> {
  await new Ledger(store).amend(() => ({ served: true }));
  await store.flush();
}
