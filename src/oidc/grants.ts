import type { Clock } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import { userTag } from '../login/authentication.ts';
import type { UpstreamTokens } from '../login/upstream-tokens.ts';
import type { Revocable, Revocation } from '../login/sign-out.ts';
import { Table } from '../store/table.ts';
import type { Grant } from './grant.ts';
import type { InheritedLogins, RefreshEntry } from './predecessor.ts';
import type { Leasable } from './refresh/lease.ts';

/** Says that the reply with a grant's newest refresh token has left the server. */
interface Receipt {
  hash: string;
  at: number;
  expiresAt?: number;
}

const sessionTag = (id: string): string => `session:${id}`;
const sharedTag = (id: string): string => `shared:${id}`;

const loginOf = ({ connectorId, userId, clientId }: Grant): Revocation => ({
  connectorId,
  name: userId,
  clientId,
});

function tagsOf(grant: Grant): string[] {
  const { connectorId, userId, sessionId, endsWithSession, chain, authentication } = grant;
  const tags = [userTag(connectorId, userId)];
  // Only a refresh token outlives a logout: a code that is left in a browser's history must not undo one.
  if (sessionId && (endsWithSession || !chain)) tags.push(sessionTag(sessionId));
  if (chain && authentication?.sharedUpstream) tags.push(sharedTag(authentication.sharedUpstream));
  return tags;
}

export const grantTable = (store: Store): Table<Leasable<Grant>> =>
  new Table(store, 'grants', { expiresAt: (grant) => grant.expiresAt, tags: tagsOf });

/** Keeps grants, and ends them. */
export class Grants implements Revocable {
  readonly table: Table<Leasable<Grant>>;
  /** By grant id. Apart from the grant, so that writing one never competes with the next refresh. */
  readonly receipts: Table<Receipt>;

  constructor(
    private readonly parts: {
      sessionLifetimeMs: number;
      store: Store;
      upstreamTokens: UpstreamTokens;
      inherited: InheritedLogins;
      now: Clock;
    },
  ) {
    this.table = grantTable(parts.store);
    this.receipts = new Table(parts.store, 'refresh-receipts', { expiresAt: (receipt) => receipt.expiresAt });
  }

  /** Returns the grant to one caller only. */
  async revoke(id: string): Promise<Grant | undefined> {
    const grant = await this.table.take(id);
    if (!grant?.chain) return grant;
    // The predecessor's access tokens name no grant.
    if (grant.inherited) await this.revokeInherited(loginOf(grant));
    await this.receipts.take(id);
    const shared = grant.authentication?.sharedUpstream;
    if (shared) await this.#letExpire(shared);
    return grant;
  }

  /** For a token of our predecessor, whose grant may not be stored. It has one for each person and client. */
  async revokeInheritedLogin(grant: Grant): Promise<void> {
    await this.revokeInherited(loginOf(grant));
    const isSame = ({ inherited, clientId }: Grant): boolean => !!inherited && clientId === grant.clientId;
    await this.#revokeTagged(userTag(grant.connectorId, grant.userId), isSame);
  }

  /** Comes before any search of our grants, so that one that is being adopted meets the one or the other. */
  revokeInherited(revocation: Revocation): Promise<void> {
    return this.parts.inherited.revoke(revocation);
  }

  async revokeUser(connectorId: string, userId: string): Promise<string[]> {
    const waiting = await this.#waitingAt(connectorId, userId);
    await this.revokeInherited({ connectorId, name: userId });
    const holders = await this.#revokeTagged(userTag(connectorId, userId));
    return [...holders, ...waiting];
  }

  revokeSession(sessionId: string): Promise<string[]> {
    return this.#revokeTagged(sessionTag(sessionId));
  }

  /** Reads every grant, which suits only something as rare as deleting a client. */
  async revokeClient(clientId: string): Promise<void> {
    await this.revokeInherited({ clientId });
    await this.#revokeTagged(undefined, (grant) => grant.clientId === clientId);
  }

  async listRefresh(connectorId: string, userId: string): Promise<RefreshEntry[]> {
    const entries = await this.parts.inherited.list({ connectorId, userId });
    for await (const { value } of this.table.scan(userTag(connectorId, userId))) {
      const { id, clientId, createdAt, chain } = value;
      if (chain) entries.push({ id, clientId, createdAt, lastUsedAt: chain.usedAt });
    }
    return entries;
  }

  /** False when the person had no refresh token for this client. */
  async revokeRefresh(connectorId: string, userId: string, clientId: string): Promise<boolean> {
    const wanted = (grant: Grant): boolean => grant.clientId === clientId && grant.chain !== undefined;
    const isWaiting = (await this.#waitingAt(connectorId, userId)).includes(clientId);
    await this.revokeInherited({ connectorId, name: userId, clientId });
    return (await this.#revokeTagged(userTag(connectorId, userId), wanted)).length > 0 || isWaiting;
  }

  /** The clients that hold an inherited token. It is only for a report, so a fault must not stop a revocation. */
  async #waitingAt(connectorId: string, userId: string): Promise<string[]> {
    const waiting = await this.parts.inherited.list({ connectorId, userId }).catch(() => []);
    return waiting.map(({ clientId }) => clientId);
  }

  async #revokeTagged(tag: string | undefined, wanted = (_grant: Grant) => true): Promise<string[]> {
    const holders: string[] = [];
    for await (const { key, value } of this.table.scan(tag)) {
      if (wanted(value) && (await this.revoke(key))) holders.push(value.clientId);
    }
    return holders;
  }

  /** An upstream token that no grant needs any more is kept only as long as its session could. */
  async #letExpire(sharedId: string): Promise<void> {
    const { sessionLifetimeMs, now, upstreamTokens } = this.parts;
    if ((await this.table.count(sharedTag(sharedId))) > 0) return;
    const expiresAt = now() + sessionLifetimeMs;
    await upstreamTokens.table.update(sharedId, (shared) => shared && { ...shared, expiresAt });
  }
}
