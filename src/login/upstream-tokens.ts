import type { SignIn } from '../../connectors/connector.ts';
import { randomSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import { ownerTag } from './authentication.ts';
import type { Authentication } from './authentication.ts';

export interface SharedUpstreamToken {
  owner: string;
  signIn: SignIn;
  /** When a refresh last read `signIn` anew. */
  assertedAt?: number;
  /** The last refresh found that a new login is needed, so the session signs no one in. */
  lapsed?: boolean;
  expiresAt?: number;
  /** Logins of our predecessor share it, and not a session. One that we have not seen yet may need it until then. */
  inheritedUntil?: number;
}

/**
 * An upstream refresh token must have one owner, since many work only once. Without sessions the owner is
 * the login's grant. With sessions one login serves several apps, so the token moves to a row of its own.
 */
export class UpstreamTokens {
  readonly table: Table<SharedUpstreamToken>;

  constructor(store: Store) {
    this.table = new Table(store, 'shared-upstreams', {
      expiresAt: ({ expiresAt, inheritedUntil = 0 }) => expiresAt && Math.max(expiresAt, inheritedUntil),
      tags: (shared) => [shared.owner],
    });
  }

  /** Returns the authentication with a pointer in place of the token. */
  async share(authentication: Authentication, expiresAt: number): Promise<Authentication> {
    const { identity, authTime, refresh } = authentication;
    if (refresh?.state === undefined) return authentication;
    const id = randomSecret();
    const signIn = { identity, authTime, refresh };
    await this.table.put(id, { owner: ownerTag(authentication), signIn, expiresAt });
    return { ...authentication, refresh: { notAfter: refresh.notAfter }, sharedUpstream: id };
  }

  /** Keeps the row at least until `expiresAt`; undefined is for ever. */
  async keepUntil(id: string, expiresAt: number | undefined): Promise<void> {
    await this.table.update(id, (shared) =>
      shared && (shared.expiresAt ?? Infinity) < (expiresAt ?? Infinity)
        ? { ...shared, expiresAt }
        : undefined,
    );
  }
}
