import type { Clock } from '../../connectors/services.ts';
import type { Subject } from '../directory/subject.ts';
import type { Revocation } from '../login/sign-out.ts';
import type { OidcConfig } from '../oidc/config.ts';
import { grantIdIn } from '../oidc/grant.ts';
import type { InheritedLogins, RefreshEntry } from '../oidc/predecessor.ts';
import { lifetimeEnd } from '../oidc/refresh/chain.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { CarriedLogins } from './carried-logins.ts';
import { type DexLogins, LiveLogins } from './dex-logins.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import { Ledger } from './ledger.ts';
import { holderOf } from './liveness.ts';

/** Replicas that adopt a token at once must compete for one row. */
export const grantIdOf = (dexId: string): string => grantIdIn(hashSecret(`dex:${dexId}`));

/** Undefined unless this store was taken over, and Dex's tokens are still there. */
export async function dexLoginsOf(store: Store, dex: DexStore): Promise<DexLogins | undefined> {
  const takeover = await new Ledger(store).takeover();
  if (!takeover?.finished || takeover.closed) return undefined;
  return takeover.carried ? new CarriedLogins(store) : new LiveLogins(dex);
}

interface Parts {
  expiry: OidcConfig['expiry'];
  store: Store;
  dex: DexStore;
  now: Clock;
}

/** Dex's refresh tokens before their first use here, for whoever lists or revokes a person's tokens. */
export class WaitingLogins implements InheritedLogins {
  readonly #ledger: Ledger;
  #mayBeTakenOver: Promise<boolean> | undefined;

  constructor(private readonly parts: Parts) {
    this.#ledger = new Ledger(parts.store);
  }

  async list(person: Subject): Promise<RefreshEntry[]> {
    const { expiry, store, dex, now } = this.parts;
    const entries: RefreshEntry[] = [];
    for (const login of (await (await dexLoginsOf(store, dex))?.of(person)) ?? []) {
      const { clientId, createdAt, lastUsedAt } = login;
      const id = grantIdOf(login.id);
      if (lifetimeEnd(expiry, login) <= now() || (await this.#ledger.tokens.get(id))) continue;
      if (!(await this.#ledger.isRevoked(holderOf(login))))
        entries.push({ id, clientId, createdAt, lastUsedAt });
    }
    return entries;
  }

  /** Also where Dex's records are not adopted, since an operator may yet ask for that. */
  async revoke(revocation: Revocation): Promise<void> {
    const isNeeded = (await this.#ledger.takeover()) || (await (this.#mayBeTakenOver ??= this.#findDex()));
    if (isNeeded) await this.#ledger.revoke(revocation);
  }

  #findDex(): Promise<boolean> {
    return this.parts.dex.place().then(Boolean, () => true);
  }
}
