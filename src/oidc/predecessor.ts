import type { Subject } from '../directory/subject.ts';
import type { Revocation } from '../login/sign-out.ts';
import type { Stored } from '../store/table.ts';
import type { Grant } from './grant.ts';

export interface RefreshEntry {
  id: string;
  clientId: string;
  createdAt: number;
  lastUsedAt: number;
}

/** The broker that had this store before us, and whose tokens apps still hold. */
export interface Predecessor {
  /**
   * The grant of a refresh token of theirs. It is stored only when `redeemer` is its client. Throws the
   * reason why a token that is theirs is dead.
   */
  findRefreshToken(token: string, redeemer: string | undefined): Promise<Stored<Grant> | undefined>;
  /** For claims that a key of theirs has signed. The grant is not stored. */
  grantOfAccessToken(claims: unknown): Promise<Grant | undefined>;
  /** Adds to our ring any key that they have made since. */
  followKeys(): Promise<void>;
}

/** The predecessor's logins that are not grants of ours yet. */
export interface InheritedLogins {
  list(person: Subject): Promise<RefreshEntry[]>;
  revoke(revocation: Revocation): Promise<void>;
}
