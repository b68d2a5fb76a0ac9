import { hash, randomUUID } from 'node:crypto';
import type { Foundation } from './foundation.ts';
import type { Admission } from '../login/admission.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Claims } from './claims.ts';
import { audienceClaims } from './dex/scopes.ts';
import type { Grant } from './grant.ts';
import type { Grants } from './grants.ts';
import type { Signer } from './keys/key-ring.ts';
import { TokenSize } from './token-size.ts';

/** What the tokens of one reply are made from. */
export interface Contents {
  grant: Grant;
  /** From `userClaims`, and so from a decision. */
  user: Claims;
  /** The grant's, or fewer. */
  scopes: string[];
  proofKey?: string | undefined;
}

export interface TokenReply {
  access_token: string;
  token_type: string;
  expires_in: number;
  scope: string;
  id_token?: string;
  refresh_token?: string;
  issued_token_type?: string;
}

export interface IdTokenClaims {
  iss: string;
  sub: string;
  aud: string | string[];
  azp?: string;
  exp: number;
  iat: number;
  sid?: string;
}

/** The last four tell it from an ID token, which in all else it resembles. */
export interface AccessTokenClaims extends IdTokenClaims {
  gid: string;
  client_id: string;
  scope: string;
  cnf?: { jkt: string };
}

export const seconds = (ms: number): number => Math.floor(ms / 1000);

const halfHash = (value: string | undefined): string | undefined =>
  value && hash('sha256', value, 'buffer').toString('base64url', 0, 16);

/** Makes and reads ID and access tokens in Dex's shape. */
export class Tokens {
  readonly #size: TokenSize;

  constructor(
    private readonly parts: Foundation & {
      signer: Signer;
      catalog: Catalog;
      grants: Grants;
      admission: Admission;
    },
  ) {
    this.#size = new TokenSize(parts);
  }

  async accessReply(contents: Contents): Promise<TokenReply> {
    const { grant, scopes, proofKey } = contents;
    const scope = scopes.join(' ');
    const own = { gid: grant.id, client_id: grant.clientId, scope, cnf: proofKey && { jkt: proofKey } };
    return {
      access_token: await this.#sign(contents, own),
      token_type: proofKey ? 'DPoP' : 'bearer',
      expires_in: seconds(this.parts.config.expiry.idTokens),
      scope,
    };
  }

  idToken(contents: Contents, beside: { accessToken?: string; code?: string }): Promise<string> {
    return this.#sign(contents, { at_hash: halfHash(beside.accessToken), c_hash: halfHash(beside.code) });
  }

  async reply(contents: Contents, code?: string): Promise<TokenReply> {
    const reply = await this.accessReply(contents);
    return { ...reply, id_token: await this.idToken(contents, { accessToken: reply.access_token, code }) };
  }

  /** An ID token of ours, expired or not. */
  async readHint(token: string): Promise<(IdTokenClaims & { clientId: string }) | undefined> {
    const claims = await this.#read(token);
    return claims && !('gid' in claims)
      ? { ...claims, clientId: claims.azp ?? String(claims.aud) }
      : undefined;
  }

  /** An access token that has not expired, and whose grant, audiences and account still exist. */
  async readAccessToken(token: string): Promise<AccessTokenClaims | undefined> {
    const { now, grants, catalog, admission } = this.parts;
    const claims = await this.#read(token);
    if (!claims || !('gid' in claims) || claims.exp <= seconds(now())) return undefined;
    const grant = await grants.table.get(claims.gid);
    if (!grant) return undefined;
    const { clientId, connectorId, userId } = grant;
    for (const id of [claims.aud].flat()) {
      const audience = await catalog.client(id);
      if (!audience || (id !== clientId && !audience.trustedPeers.includes(clientId))) return undefined;
    }
    return connectorId === '' || (await admission.hasAccount(connectorId, userId)) ? claims : undefined;
  }

  async #read(token: string): Promise<IdTokenClaims | AccessTokenClaims | undefined> {
    const claims = (await this.parts.signer.claimsOf(token)) as IdTokenClaims | undefined;
    return claims?.iss === this.parts.config.issuer ? claims : undefined;
  }

  async #sign({ grant, user, scopes }: Contents, own: object): Promise<string> {
    const { config, now, signer } = this.parts;
    const iat = seconds(now());
    const token = await signer.sign({
      ...user,
      iss: config.issuer,
      ...audienceClaims(grant.clientId, scopes),
      exp: iat + seconds(config.expiry.idTokens),
      iat,
      jti: randomUUID(),
      auth_time: grant.authTime && seconds(grant.authTime),
      nonce: grant.nonce,
      sid: grant.sessionId,
      ...own,
    });
    this.#size.check(token, grant.clientId, user);
    return token;
  }
}
