import { randomText } from '../../connectors/kit/random.ts';
import type { Client } from '../catalog/client-config.ts';
import type { Authentication } from '../login/authentication.ts';
import type { Subject } from '../directory/subject.ts';

/** What is kept of an authorization code. It stays after use, so that a replay is recognised. */
export interface Code {
  hash: string;
  redirectUri: string;
  challenge?: string;
  /** Only a DPoP proof of this key redeems it. */
  proofKey?: string;
  expiresAt: number;
  redeemed?: boolean;
}

/** What is kept of a login's refresh tokens. None of them can be made from it. */
export interface Chain {
  /** Of the token that is now valid. */
  hash: string;
  /** Tells a spent token of this chain from a made-up one. */
  sealKey: string;
  /** The latest spent tokens, oldest first. A token and its salt give its successor. */
  spent: { hash: string; salt: string; at: number }[];
  /** Only a DPoP proof of this key uses it. */
  proofKey?: string;
  usedAt: number;
}

/** One login to one client: its code, its refresh tokens and its access tokens all end with this row. */
export interface Grant extends Subject {
  /** Not a secret: access tokens carry it as `gid`. */
  id: string;
  clientId: string;
  scopes: string[];
  nonce?: string;
  authTime?: number;
  sessionId?: string;
  /** A logout ends it even if it has a refresh token. */
  endsWithSession?: boolean;
  createdAt: number;
  /** Left out, it stays until it is revoked. */
  expiresAt?: number;
  /** Kept only while a code, a device or a refresh token can still lead to tokens. */
  authentication?: Authentication;
  code?: Code;
  chain?: Chain;
  /**
   * The login began at our predecessor, with this refresh token. Until a refresh succeeds here, `pending`
   * is a hash of what the predecessor had of it.
   */
  inherited?: { tokenHash?: string; pending?: string };
}

/** What a client was allowed, before there is a grant. */
export interface Consent {
  client: Client;
  scopes: string[];
  nonce?: string | undefined;
  sessionId?: string | undefined;
}

const ID_LENGTH = 20;

/** Codes and refresh tokens begin with their grant's id. */
export const grantIdIn = (secret: string): string => secret.slice(0, ID_LENGTH);

export function newGrant(
  { client, scopes, nonce, sessionId }: Consent,
  {
    connectorId,
    identity,
    authTime,
  }: Pick<Authentication, 'connectorId' | 'identity'> & { authTime?: number },
  now: number,
): Grant {
  return {
    id: grantIdIn(randomText(ID_LENGTH)),
    clientId: client.id,
    connectorId,
    userId: identity.userId,
    scopes,
    nonce,
    authTime,
    sessionId,
    endsWithSession: client.refreshTokenLifetime === 'session',
    createdAt: now,
  };
}
