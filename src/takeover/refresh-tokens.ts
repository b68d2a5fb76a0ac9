import { GROUPS_UNREAD } from '../../connectors/connector.ts';
import type { Clock } from '../../connectors/services.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { decodeSubject } from '../directory/subject.ts';
import { type Authentication, ownerTag } from '../login/authentication.ts';
import type { UpstreamTokens } from '../login/upstream-tokens.ts';
import type { OidcConfig } from '../oidc/config.ts';
import type { Grant } from '../oidc/grant.ts';
import type { Grants } from '../oidc/grants.ts';
import { lifetimeEnd } from '../oidc/refresh/chain.ts';
import { invalidGrant } from '../oidc/refusals.ts';
import { NEVER } from '../store/backend.ts';
import { hashSecret, randomSecret, sameSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import type { Stored } from '../store/table.ts';
import type { DexLogin } from './dex-logins.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import type { InFile } from './in-file.ts';
import { Ledger } from './ledger.ts';
import { holderOf, requireLiveAtDex, revokedHere } from './liveness.ts';
import { signInOf } from './upstream-state.ts';
import { dexLoginsOf, grantIdOf } from './waiting-logins.ts';

export interface RefreshParts {
  expiry: OidcConfig['expiry'];
  inFile: InFile;
  store: Store;
  dex: DexStore;
  catalog: Catalog;
  grants: Grants;
  upstreamTokens: UpstreamTokens;
  now: Clock;
}

const MAX_TOKEN_LENGTH = 200;
const DEX_ID = /^[a-z2-7]{20,32}$/;

/** A record's id and a secret, encoded as a `sub` is. Dex's very first tokens were a bare id. */
function partsOf(token: string): { id: string; secret: string } | undefined {
  if (DEX_ID.test(token)) return { id: token, secret: '' };
  const decoded = token.length <= MAX_TOKEN_LENGTH ? decodeSubject(token) : undefined;
  return decoded && /^[\w-]+$/.test(decoded.userId)
    ? { id: decoded.userId, secret: decoded.connectorId }
    : undefined;
}

const stateOf = ({ connectorData }: DexLogin, token: string): string =>
  hashSecret(`${token} ${connectorData}`);

const spent = (): Error =>
  invalidGrant('dex_token_spent', 'this login was adopted before, and has moved on or ended');

/**
 * Makes a grant of a refresh token of Dex's, which then goes the way of any refresh. Until one succeeds,
 * the app may take the token back to a Dex that still runs, so Dex's record has the last word.
 */
export class DexRefreshTokens {
  readonly #ledger: Ledger;

  constructor(private readonly parts: RefreshParts) {
    this.#ledger = new Ledger(parts.store);
  }

  async find(token: string, redeemer: string | undefined): Promise<Stored<Grant> | undefined> {
    const { store, dex, grants } = this.parts;
    const wire = partsOf(token);
    if (!wire) return undefined;

    const id = grantIdOf(wire.id);
    // The grant is written first, so a ledger entry without one means that the grant has ended.
    const wasAdopted = await this.#ledger.tokens.get(id);
    const row = await grants.table.find(id);
    const { tokenHash, pending } = row?.value.inherited ?? {};
    if (row && !pending && tokenHash === hashSecret(token)) return row;
    if (row ? !pending : wasAdopted) throw spent();

    const login = await (await dexLoginsOf(store, dex))?.find(wire.id);
    if (!login) return undefined;
    if (!sameSecret(login.secretHash, hashSecret(wire.secret))) {
      throw invalidGrant('dex_token_replaced', "this is not the secret that Dex's record has now");
    }
    requireLiveAtDex(login, { ...this.parts, now: this.parts.now() });
    if (await this.#ledger.isRevoked(holderOf(login))) throw revokedHere();

    // An earlier try may have rotated the upstream's token, so its grant stays unless Dex has moved on.
    if (row && pending === stateOf(login, token))
      return redeemer === login.clientId ? this.#confirmed(row, login) : row;
    const grant = await this.#grantOf(login, token, row?.value.chain?.sealKey ?? randomSecret());
    if (redeemer !== login.clientId) return { key: id, value: grant, version: '' };
    const value = await this.#sharingUpstream(grant, login);
    const version = await grants.table.put(id, value, row?.version ?? null);
    return version ? this.#confirmed({ key: id, value, version }, login) : this.find(token, redeemer);
  }

  /** While we wrote the grant, another may have been made and ended, or a revocation may have missed it. */
  async #confirmed(row: Stored<Grant>, login: DexLogin): Promise<Stored<Grant>> {
    const { tokens } = this.#ledger;
    const seal = hashSecret(row.value.chain?.sealKey ?? '');
    const isOnlyOne = (await tokens.create(row.key, seal)) || (await tokens.get(row.key)) === seal;
    if (isOnlyOne && !(await this.#ledger.isRevoked(holderOf(login)))) return row;
    await this.parts.grants.table.take(row.key);
    throw isOnlyOne ? revokedHere() : spent();
  }

  async #grantOf(login: DexLogin, token: string, sealKey: string): Promise<Grant> {
    const { catalog, now } = this.parts;
    const { clientId, connectorId, userId, createdAt, lastUsedAt } = login;
    const upstream = await catalog.upstream(connectorId);
    if (!upstream) throw invalidGrant('connector_removed', `the connector "${connectorId}" is gone`);
    // Here and not at the refresh, whose verdict would be final: the password may yet be adopted.
    if ((await upstream.connector.hasUser?.(userId)) === false) {
      throw invalidGrant('account_removed', 'its password is not adopted');
    }
    const authentication: Authentication = {
      ...signInOf(login, upstream),
      connectorId,
      authTime: createdAt,
      assertedAt: Math.min(createdAt, now()),
      secondFactors: [],
      offline: true,
    };
    const hash = hashSecret(token);
    // It has no expiry yet, since Dex may go on using the token.
    return {
      id: grantIdOf(login.id),
      clientId,
      connectorId,
      userId,
      scopes: [...new Set(login.scopes)],
      nonce: login.nonce || undefined,
      sessionId: login.sessionId || undefined,
      createdAt,
      authentication,
      chain: { hash, sealKey, spent: [], usedAt: lastUsedAt },
      inherited: { tokenHash: hash, pending: stateOf(login, token) },
    };
  }

  /** Tokens that have the same data at Dex find the same row, where the upstream's token has one owner. */
  async #sharingUpstream(grant: Grant, login: DexLogin): Promise<Grant> {
    const { expiry, upstreamTokens } = this.parts;
    const { authentication } = grant;
    if (authentication?.refresh?.state === undefined) return grant;
    const owner = ownerTag(authentication);
    const id = hashSecret(JSON.stringify([owner, login.connectorData]));
    if (login.siblings.length > 0) {
      const { identity, authTime, refresh } = authentication;
      const ends = [login, ...login.siblings].map((one) => lifetimeEnd(expiry, one));
      const inheritedUntil = Math.min(Math.max(...ends), NEVER);
      // The upstream's token may be from a login at a client that did not ask for groups.
      const signIn = { identity: { ...identity, groupsDoubt: GROUPS_UNREAD }, authTime, refresh };
      await upstreamTokens.table.create(id, { owner, signIn, expiresAt: inheritedUntil, inheritedUntil });
    } else if (!(await upstreamTokens.table.find(id))) return grant;
    return { ...grant, authentication: { ...authentication, refresh: {}, sharedUpstream: id } };
  }
}
