import { foldCase } from '../directory/tables.ts';
import type { Subject } from '../directory/subject.ts';
import type { Revocation } from '../login/sign-out.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';

export interface Takeover {
  /** A server has listened on this store. Before that, nothing here is in use, and Dex's state may replace it. */
  served?: true;
  /** The keys and the entries are all adopted. Until then, no replica serves. */
  finished?: true;
  /** The keys of Dex's that we have seen. One that an operator has removed since must not come back. */
  keyIds: string[];
  /** Set by `store copy`: Dex's records are elsewhere, and its waiting tokens are among our rows. */
  carried?: true;
  /** A start found Dex's records gone. Any that appear later may be planted, and count only on request. */
  closed?: true;
}

/** Whom a token of Dex's was issued to. */
export interface Holder extends Subject {
  clientId: string;
  email: string;
}

const TAKEOVER = 'dex';

const markOf = ({ connectorId, name, clientId }: Revocation): string =>
  hashSecret(JSON.stringify([connectorId, name?.includes('@') ? foldCase(name) : name, clientId]));

/** The marks that would each end this holder's tokens. */
export function marksAgainst({ connectorId, userId, clientId, email }: Holder): string[] {
  const revocations: Revocation[] = [
    { clientId },
    { connectorId },
    { connectorId, name: userId },
    { connectorId, name: userId, clientId },
    ...(email ? [{ connectorId, name: email }] : []),
  ];
  return revocations.map(markOf);
}

/** What we keep about Dex's records, since we never change them. None of it expires, as they do not. */
export class Ledger {
  /** Dex's clients, passwords and connectors as we last saw them. One that is deleted here stays deleted. */
  readonly entries: Table<{ kind: string; name: string; hash: string }>;
  /** Dex's blocks that were adopted. One that is lifted here stays lifted. */
  readonly blocks: Table<true>;
  /** By the id of a token's grant: a hash of the `sealKey` of the one grant that the token may become. */
  readonly tokens: Table<string>;
  readonly marks: Table<true>;
  readonly #takeover: Table<Takeover>;

  constructor(store: Store) {
    this.#takeover = new Table(store, 'takeover');
    this.entries = new Table(store, 'dex-adopted-entries', { tags: ({ kind }) => [kind] });
    this.blocks = new Table(store, 'dex-adopted-blocks');
    this.tokens = new Table(store, 'dex-adopted-tokens');
    this.marks = new Table(store, 'dex-revocations');
  }

  takeover(): Promise<Takeover | undefined> {
    return this.#takeover.get(TAKEOVER);
  }

  /** `served` is whether the store was in use already. */
  async begin(served: boolean): Promise<void> {
    await this.#takeover.create(TAKEOVER, { keyIds: [], served: served || undefined });
  }

  async amend(change: (takeover: Takeover) => Partial<Takeover>): Promise<void> {
    await this.#takeover.update(TAKEOVER, (takeover) => {
      const next = takeover && { ...takeover, ...change(takeover) };
      return JSON.stringify(next) === JSON.stringify(takeover) ? undefined : next;
    });
  }

  /** Holds whatever a token's date, so that no difference between Dex's clock and ours can matter. */
  async revoke(revocation: Revocation): Promise<void> {
    await this.marks.put(markOf(revocation), true);
  }

  async isRevoked(holder: Holder): Promise<boolean> {
    return (await Promise.all(marksAgainst(holder).map((mark) => this.marks.get(mark)))).includes(true);
  }
}

export async function keysIn<Value>(table: Table<Value>): Promise<Set<string>> {
  const keys = new Set<string>();
  for await (const { key } of table.scan()) keys.add(key);
  return keys;
}
