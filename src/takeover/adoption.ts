import { Accounts } from '../accounts/accounts.ts';
import { Directory } from '../directory/directory.ts';
import { scheduleOf } from '../oidc/keys/rotation.ts';
import { quote } from '../policy/quote.ts';
import type { Store } from '../store/store.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import { adoptEntries, type Entries, planEntries } from './entries.ts';
import { adoptBlocks, type Identities, readIdentities } from './identities.ts';
import { inFileOf, type TakeoverConfig } from './in-file.ts';
import { adoptKeys, type DexKey, readKeys } from './keys.ts';
import { Ledger } from './ledger.ts';

/** All but the refresh tokens, each of which is adopted at its first use. */
export interface Plan {
  keys: DexKey[];
  entries: Entries;
  identities: Identities;
}

export class Adoption {
  readonly #parts: Parameters<typeof planEntries>[0];

  constructor(
    private readonly config: TakeoverConfig,
    dex: DexStore,
    store: Store,
  ) {
    const accounts = new Accounts(config.staticPasswords, store);
    this.#parts = { dex, store, accounts, inFile: inFileOf(config), ledger: new Ledger(store) };
  }

  /** Only reads. */
  async plan(): Promise<Plan> {
    const { dex } = this.#parts;
    return {
      keys: await readKeys(dex),
      identities: await readIdentities(dex, Date.now()),
      entries: await planEntries(this.#parts),
    };
  }

  async carryOut({ keys, entries, identities }: Plan): Promise<void> {
    const { store, ledger } = this.#parts;
    const now = Date.now();
    await ledger.begin(now);
    await adoptKeys(keys, { store, ledger, schedule: scheduleOf(this.config), now });
    await adoptBlocks(identities.blocked, new Directory(store, Date.now), ledger);
    await adoptEntries(entries, this.#parts);
    await ledger.amend(() => ({ finished: true, closed: undefined }));
    await store.flush();
  }
}

/** Whatever does not go on as it did under Dex. */
export function* warningsOf({ entries, identities }: Plan): Generator<string> {
  for (const kind of ['client', 'password', 'connector'] as const) {
    for (const entry of entries[kind]) {
      if (entry.outcome === 'left out') yield `the ${kind} ${quote(entry.id)} is left out: ${entry.reason}`;
    }
  }
  for (const { userId, connectorId } of identities.blocked) {
    const who = `${quote(userId)} of connector ${quote(connectorId)}`;
    yield `Dex has blocked ${who}, who is disabled here until "narthex users enable"`;
  }
  for (const { name, damaged } of identities.damaged) {
    yield `what Dex keeps of the user ${quote(name)} is left out, with any block: ${damaged}`;
  }
  if (identities.enrolled > 0) {
    yield `second factors are left out: ${identities.enrolled} of Dex's users will enrol again at their next login`;
  }
}
