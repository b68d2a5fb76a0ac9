import { Accounts } from '../accounts/accounts.ts';
import { Directory } from '../directory/directory.ts';
import { scheduleOf } from '../oidc/keys/rotation.ts';
import { quote } from '../policy/quote.ts';
import type { Store } from '../store/store.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import { DexEntries, type Entries, KINDS } from './entries.ts';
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
  readonly #ledger: Ledger;
  readonly #entries: DexEntries;

  constructor(
    private readonly config: TakeoverConfig,
    private readonly dex: DexStore,
    private readonly store: Store,
  ) {
    const ledger = (this.#ledger = new Ledger(store));
    const accounts = new Accounts(config.staticPasswords, store);
    this.#entries = new DexEntries({ dex, store, accounts, inFile: inFileOf(config), ledger });
  }

  /** Only reads. */
  async plan(): Promise<Plan> {
    return {
      keys: await readKeys(this.dex),
      identities: await readIdentities(this.dex, this.#ledger, Date.now()),
      entries: await this.#entries.plan(),
    };
  }

  /** After `Ledger.begin`. */
  async carryOut({ keys, entries, identities }: Plan, options: { mayDelete: boolean }): Promise<void> {
    const [store, ledger] = [this.store, this.#ledger];
    await adoptKeys(keys, { store, ledger, schedule: scheduleOf(this.config), now: Date.now() });
    await adoptBlocks(identities.blocked, new Directory(store, Date.now), ledger);
    await this.#entries.adopt(entries, options);
    await ledger.amend(() => ({ finished: true, closed: undefined }));
    await store.flush();
  }
}

/** Whatever does not go on as it did under Dex. */
export function* warningsOf(
  { entries, identities }: Plan,
  { mayDelete }: { mayDelete: boolean },
): Generator<string> {
  for (const kind of KINDS) {
    for (const { name, outcome, reason } of entries[kind]) {
      const entry = `the ${kind} ${quote(name)}`;
      if (outcome === 'left out') yield `${entry} is left out: ${reason}`;
      if (outcome !== 'deleted') continue;
      const atDex = `at Dex ${reason ?? 'it was deleted'}`;
      if (mayDelete) yield `${entry} goes, since ${atDex}`;
      else yield `${entry} still works here, though ${atDex}; "narthex takeover" deletes it`;
    }
  }
  for (const { userId, connectorId } of identities.blocked) {
    const who = `${quote(userId)} of connector ${quote(connectorId)}`;
    yield `Dex has blocked ${who}, who is disabled here until "narthex users enable"`;
  }
  if (identities.enrolled > 0) {
    yield `second factors are left out: ${identities.enrolled} of Dex's users must enrol again`;
  }
}
