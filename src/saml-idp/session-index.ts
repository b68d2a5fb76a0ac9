import type { Clock } from '../../connectors/services.ts';
import { Ration } from '../store/frugal.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';

interface Entry {
  sessionId: string;
  /** The hash of the SessionIndex. */
  index: string;
  tag: string;
  expiresAt: number;
}

/** Anyone can make up a LogoutRequest or repeat a signed one, and each costs a list. */
const FRUGAL_SEARCHES_A_MINUTE = 20;

const tagOf = (appId: string, nameId: string): string =>
  `name:${hashSecret(JSON.stringify([appId, nameId]))}`;

/** Finds our sessions by what an app was told, since its LogoutRequest may come without our cookie. */
export class SessionIndex {
  readonly #table: Table<Entry>;
  readonly #searches: Ration;

  constructor(private readonly parts: { sessionLifetimeMs: number; store: Store; now: Clock }) {
    this.#searches = new Ration(parts.store, 'SAML logout requests', FRUGAL_SEARCHES_A_MINUTE);
    this.#table = new Table(parts.store, 'saml-sessions', {
      expiresAt: (entry) => entry.expiresAt,
      tags: (entry) => [entry.tag],
    });
  }

  async add(sessionId: string, told: { appId: string; nameId: string; sessionIndex: string }): Promise<void> {
    const { sessionLifetimeMs, now } = this.parts;
    const tag = tagOf(told.appId, told.nameId);
    const expiresAt = now() + sessionLifetimeMs;
    await this.#table.put(hashSecret(tag + sessionId), {
      sessionId,
      index: hashSecret(told.sessionIndex),
      tag,
      expiresAt,
    });
  }

  /** With no `indexes`, every session in which the app was given this name. */
  async sessionIds(appId: string, nameId: string, indexes: string[], source: string): Promise<string[]> {
    this.#searches.spend(source);
    const wanted = new Set(indexes.map(hashSecret));
    const ids: string[] = [];
    for await (const { value } of this.#table.scan(tagOf(appId, nameId))) {
      if (wanted.size === 0 || wanted.has(value.index)) ids.push(value.sessionId);
    }
    return ids;
  }
}
