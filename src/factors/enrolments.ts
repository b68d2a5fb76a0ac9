import { userTag } from '../login/authentication.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';

interface Enrolment {
  owner: string;
  authenticatorId: string;
  seed: string;
  createdAt: number;
}

/** One person's TOTP seeds. */
export class Enrolments {
  readonly #table: Table<Enrolment>;
  readonly #owner: string;

  constructor(store: Store, connectorId: string, userId: string) {
    this.#table = new Table(store, 'totp-enrolments', { tags: ({ owner }) => [owner] });
    this.#owner = userTag(connectorId, userId);
  }

  async seed(authenticatorId: string): Promise<string | undefined> {
    return (await this.#table.get(this.#row(authenticatorId)))?.seed;
  }

  /** Never replaces one. */
  add(authenticatorId: string, seed: string, createdAt: number): Promise<boolean> {
    const enrolment = { owner: this.#owner, authenticatorId, seed, createdAt };
    return this.#table.create(this.#row(authenticatorId), enrolment);
  }

  async removeAll(): Promise<number> {
    const rows = await this.#table.list({ tag: this.#owner });
    await Promise.all(rows.map(({ key }) => this.#table.take(key)));
    return rows.length;
  }

  #row(authenticatorId: string): string {
    return hashSecret(JSON.stringify([this.#owner, authenticatorId]));
  }
}
