import type { Identity } from '../../connectors/connector.ts';
import type { Store } from '../store/store.ts';
import { bareSeed, MAX_LOGIN_LENGTH } from './config.ts';
import type { LocalAccount } from './config.ts';
import { hashSecret } from '../store/secrets.ts';
import { Table } from '../store/table.ts';
import { costOf, MAX_COST, MIN_COST } from './bcrypt-hash.ts';

/** The one form in which logins are compared and throttled. Phones add a space, and a capital. */
export const loginKey = (login: string): string =>
  login
    .trim()
    .slice(0, MAX_LOGIN_LENGTH + 1)
    .normalize('NFC')
    .toLowerCase();

export const localAccountId = ({ userID, email }: LocalAccount): string => userID || loginKey(email);

export function identityOf(account: LocalAccount): Identity {
  return {
    userId: localAccountId(account),
    name: account.name || account.username || undefined,
    username: account.preferredUsername || undefined,
    email: account.email,
    emailVerified: account.emailVerified,
    groups: account.groups,
    upstream: {},
    authMethods: ['pwd'],
  };
}

const rowOf = (login: string): string => hashSecret(loginKey(login));
const idTag = (userId: string): string => `id:${hashSecret(userId)}`;
const costTag = (cost: number): string => `cost:${cost}`;
const HIGHEST = 'highest';

/** The accounts of the file, which win, and those that the gRPC API stored. */
export class Accounts {
  readonly #inFile: Map<string, LocalAccount>;
  readonly #idsInFile: Set<string>;
  readonly #fileCost: number;
  readonly #stored: Table<LocalAccount>;
  readonly #storedCost: Table<number>;

  constructor(accounts: LocalAccount[], store: Store) {
    this.#inFile = new Map(accounts.map((account) => [loginKey(account.email), account]));
    this.#idsInFile = new Set([...this.#inFile.values()].map(localAccountId));
    this.#fileCost = accounts.reduce((cost, { hash }) => Math.max(cost, costOf(hash)), MIN_COST);
    this.#stored = new Table(store, 'api-passwords', {
      tags: (account) => [idTag(localAccountId(account)), costTag(costOf(account.hash))],
    });
    this.#storedCost = new Table(store, 'api-password-cost');
  }

  inFile(login: string): LocalAccount | undefined {
    return this.#inFile.get(loginKey(login));
  }

  /** Asks the store either way, so that its delay says nothing of the file. */
  async find(login: string): Promise<LocalAccount | undefined> {
    const stored = await this.#stored.get(rowOf(login));
    return this.inFile(login) ?? stored;
  }

  /** The account behind an earlier sign-in, unless it is gone or its email now belongs to someone else. */
  async behind({ email = '', userId }: Identity): Promise<LocalAccount | undefined> {
    const account = this.inFile(email) ?? (await this.#stored.get(rowOf(email)));
    return account && localAccountId(account) === userId ? account : undefined;
  }

  /** The TOTP seed that the account behind an earlier sign-in was given. */
  async totpSeedOf(identity: Identity): Promise<string | undefined> {
    const seed = (await this.behind(identity))?.totpSecret;
    return seed ? bareSeed(seed) : undefined;
  }

  async all(): Promise<LocalAccount[]> {
    const accounts = [...this.#inFile.values()];
    for await (const { value } of this.#stored.scan()) if (!this.inFile(value.email)) accounts.push(value);
    return accounts;
  }

  async hasId(userId: string): Promise<boolean> {
    return this.#idsInFile.has(userId) || (await this.#stored.count(idTag(userId))) > 0;
  }

  /** The bcrypt cost of the dearest hash. */
  async highestCost(): Promise<number> {
    return Math.max(this.#fileCost, (await this.#storedCost.get(HIGHEST)) ?? MIN_COST);
  }

  async create(account: LocalAccount): Promise<boolean> {
    return this.#noteCost(await this.#stored.create(rowOf(account.email), account));
  }

  /** Call `noteHighestCost` after the last. */
  async putOneOfMany(account: LocalAccount): Promise<void> {
    await this.#stored.put(rowOf(account.email), account);
  }

  async update(login: string, change: (account: LocalAccount) => LocalAccount): Promise<boolean> {
    const changed = await this.#stored.update(rowOf(login), (account) => account && change(account));
    return this.#noteCost(changed !== undefined);
  }

  async remove(login: string): Promise<LocalAccount | undefined> {
    return this.#noteCost(await this.#stored.take(rowOf(login)));
  }

  async noteHighestCost(): Promise<void> {
    for (;;) {
      const before = await this.#storedCost.find(HIGHEST);
      let cost = MAX_COST;
      while (cost > MIN_COST && (await this.#stored.count(costTag(cost))) === 0) cost--;
      if (await this.#storedCost.put(HIGHEST, cost, before?.version ?? null)) return;
    }
  }

  async #noteCost<Outcome>(outcome: Outcome): Promise<Outcome> {
    if (outcome) await this.noteHighestCost();
    return outcome;
  }
}
