import type { Claims } from './claims.ts';
import { audienceClaims } from './dex/scopes.ts';
import type { Grant } from './grant.ts';
import { seconds } from './seconds.ts';

/** What a policy decision allows one reply to hold. oidc-provider signs nothing without one. */
export interface Issuance {
  grant: Grant;
  /** From `userClaims`. */
  user: Claims & { sub: string };
  /** The grant's, or fewer. */
  scopes: string[];
  /** Runs once the tokens are signed, so that a failure before it costs nothing. Returns the refresh token. */
  commit?(proofKey: string | undefined): Promise<string | undefined>;
}

/** What the ID token and the access token both say. */
export function sharedClaims({ grant, user, scopes }: Issuance): Record<string, unknown> & { sub: string } {
  return {
    ...user,
    ...audienceClaims(grant.clientId, scopes),
    auth_time: grant.authTime && seconds(grant.authTime),
    nonce: grant.nonce,
    sid: grant.sessionId,
  };
}
