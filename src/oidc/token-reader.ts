import type { Clock } from '../../connectors/services.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Admission } from '../login/admission.ts';
import type { Stored } from '../store/table.ts';
import type { Grant } from './grant.ts';
import type { Grants } from './grants.ts';
import type { KeyRing } from './keys/key-ring.ts';
import type { Predecessor } from './predecessor.ts';
import { seconds } from './seconds.ts';

export interface IdTokenClaims {
  iss: string;
  sub: string;
  aud: string | string[];
  azp?: string;
  exp: number;
  iat: number;
  jti: string;
  sid?: string;
}

/** The last four tell it from an ID token, which in all else it resembles. */
export interface AccessTokenClaims extends IdTokenClaims {
  gid: string;
  client_id: string;
  scope: string;
  cnf?: { jkt: string };
}

interface Parts {
  issuer: string;
  keys: KeyRing;
  catalog: Catalog;
  grants: Grants;
  predecessor: Predecessor;
  admission: Admission;
  now: Clock;
}

/** Verifies ID and access tokens that come back to us, with any key of the ring. */
export class TokenReader {
  constructor(private readonly parts: Parts) {}

  /** An ID token of ours, expired or not. */
  async readHint(token: string): Promise<(IdTokenClaims & { clientId: string }) | undefined> {
    const claims = await this.#read(token);
    return claims && !('gid' in claims)
      ? { ...claims, clientId: claims.azp ?? String(claims.aud) }
      : undefined;
  }

  /** An access token that has not expired, and whose grant, audiences and account still exist. */
  async readAccessToken(
    token: string,
  ): Promise<{ claims: IdTokenClaims & Partial<AccessTokenClaims>; row: Stored<Grant> } | undefined> {
    const { now, grants, catalog, admission } = this.parts;
    const claims = await this.#read(token);
    if (!claims || !(claims.exp > seconds(now()))) return undefined;
    const row = await ('gid' in claims ? grants.table.find(claims.gid) : this.#inherited(token, claims));
    if (!row) return undefined;
    const { clientId, connectorId, userId } = row.value;
    for (const id of [claims.aud].flat()) {
      const audience = await catalog.client(id);
      if (!audience || (id !== clientId && !audience.trustedPeers.includes(clientId))) return undefined;
    }
    return connectorId === '' || (await admission.hasAccount(connectorId, userId))
      ? { claims, row }
      : undefined;
  }

  async #inherited(token: string, claims: IdTokenClaims): Promise<Stored<Grant> | undefined> {
    const { keys, predecessor } = this.parts;
    const grant = (await keys.hasInheritedKey(token)) && (await predecessor.grantOfAccessToken(claims));
    return grant ? { key: grant.id, value: grant, version: '' } : undefined;
  }

  async #read(token: string): Promise<IdTokenClaims | AccessTokenClaims | undefined> {
    const claims = (await this.parts.keys.claimsOf(token)) as IdTokenClaims | undefined;
    return claims?.iss === this.parts.issuer ? claims : undefined;
  }
}
