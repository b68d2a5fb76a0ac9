import type { SignIn } from '../../connectors/connector.ts';
import type { GrantType } from '../catalog/grant-types.ts';
import type { PolicyApp } from '../policy/decide.ts';
import { hashSecret } from '../store/secrets.ts';

/** An OIDC client or a SAML app. */
export type App = PolicyApp & {
  id: string;
  name: string;
  allowedConnectors: string[];
  logoURL?: string;
  ssoSharedWith?: string[];
  mfaChain?: string[];
};

/** What one token or assertion is asked for: every app at which it will be good, and the way to it. */
export interface AccessRequest {
  app: App;
  /** The other clients in the token's `aud`. */
  peers: App[];
  grantType: GrantType;
}

/** Proof of who a person is. Logins, sessions and grants store it. */
export interface Authentication extends SignIn {
  connectorId: string;
  authTime: number;
  /** When the upstream last gave `identity`: at the login, or at a refresh that asked it again. */
  assertedAt: number;
  /** The ids of our own authenticators that the person passed. */
  secondFactors: string[];
  /** The upstream was asked for a refresh token. */
  offline: boolean;
  /** Set when a session shares the upstream's refresh token among apps: the row that owns it. */
  sharedUpstream?: string;
}

export function authenticationOf(
  connectorId: string,
  signIn: SignIn,
  { now, offline }: { now: number; offline: boolean },
): Authentication {
  return {
    ...signIn,
    connectorId,
    authTime: Math.min(signIn.authTime || now, now),
    assertedAt: now,
    secondFactors: [],
    offline,
  };
}

/** Finds everything that one person holds. */
export function userTag(connectorId: string, userId: string): string {
  return `user:${hashSecret(JSON.stringify([connectorId, userId]))}`;
}

export function ownerTag({ connectorId, identity }: Authentication): string {
  return userTag(connectorId, identity.userId);
}
