import type { Clock } from '../../../connectors/services.ts';
import type { Context } from 'koa';
import type { AdapterPayload, KoaContextWithOIDC } from 'oidc-provider';
import { Failure } from '../../../connectors/failure.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Admission } from '../../login/admission.ts';
import type { Authentication } from '../../login/authentication.ts';
import type { UpstreamTokens } from '../../login/upstream-tokens.ts';
import { noteTaker } from '../../telemetry/open-trace.ts';
import { traceOf } from '../../web/request-state.ts';
import { userClaims } from '../claims.ts';
import type { OidcConfig } from '../config.ts';
import { accessRequestOf, splitScope } from '../dex/scopes.ts';
import { grantIdIn } from '../grant.ts';
import type { Grant } from '../grant.ts';
import type { Grants } from '../grants.ts';
import type { Issuance } from '../issuance.ts';
import type { Predecessor } from '../predecessor.ts';
import { grantSource } from '../provider/adapters/grants.ts';
import { clientOf, currentContext, paramsOf, providerRequestOf } from '../provider/request.ts';
import { spendProof } from '../provider/spend-proof.ts';
import { outlastingTokens, refreshable, rotated } from '../refresh/chain.ts';
import type { Refreshable } from '../refresh/chain.ts';
import { locked, Lease } from '../refresh/lease.ts';
import type { Reuse, Use } from '../refresh/reuse.ts';
import type { UpstreamRefresh } from '../refresh/upstream-refresh.ts';
import type { RefreshValidity } from '../refresh/validity.ts';
import { invalidGrant } from '../refusals.ts';

interface Parts {
  expiry: OidcConfig['expiry'];
  grants: Grants;
  predecessor: Predecessor;
  catalog: Catalog;
  admission: Admission;
  upstreamTokens: UpstreamTokens;
  validity: RefreshValidity;
  reuse: Reuse;
  upstream: UpstreamRefresh;
  now: Clock;
}

/** The provider's adapter for refresh tokens, and all that follows its checks of one: reuse, the upstream, rotation. */
export class RefreshTokens {
  constructor(private readonly parts: Parts) {}

  /** Spent or not. */
  async find(token: string): Promise<AdapterPayload | undefined> {
    const ctx = currentContext();
    const isRefresh = ctx.oidc.route === 'token';
    const provenKey = isRefresh ? await spendProof(ctx) : undefined;
    // Introspection and revocation ask here for an access token too.
    const found = /^[\w-]+$/.test(token) ? await this.#read(ctx, token) : undefined;
    if (!found) return undefined;
    providerRequestOf(ctx).row = found.row;
    const { clientId, connectorId, userId } = found.grant;
    const { proofKey } = found.chain;
    if (isRefresh && clientId === clientOf(ctx).id) {
      Object.assign(traceOf(ctx), { connectorId, userId });
      // A replay ends the login even if the provider would first refuse the request's scope.
      if (!proofKey || proofKey === provenKey) await this.parts.reuse.useOf(found, token);
    }
    return { ...grantSource(found.grant), jti: token, jkt: proofKey };
  }

  admit(ctx: KoaContextWithOIDC): Promise<Issuance> {
    const { refresh_token: token = '' } = paramsOf(ctx);
    let { row } = providerRequestOf(ctx);
    return locked(async () => {
      const found = row ? refreshable(row, token) : await this.#read(ctx, token);
      row = undefined;
      if (!found)
        throw invalidGrant('refresh_unknown', 'the refresh token was revoked while the request waited');
      return this.#renew(ctx, found, token);
    });
  }

  /** Wraps a whole refresh: frees the grant whatever happens, and ends the login only at a verdict. */
  async settling(ctx: Context, refresh: () => Promise<void>): Promise<void> {
    const request = providerRequestOf(ctx);
    try {
      await refresh().finally(() => request.lease?.abandon());
    } catch (error) {
      if (!(error instanceof Failure) || error.kind !== 'refused') throw error;
      if (error.finality === 'verdict' && request.row) await this.parts.grants.revoke(request.row.key);
      // An app throws its token away when it hears invalid_grant, so a bad reply or a broken rule must not say that.
      throw error.finality
        ? error
        : new Failure('upstream', error.code, error.message, { fields: error.fields });
    }
  }

  async #read(ctx: KoaContextWithOIDC, token: string): Promise<Refreshable | undefined> {
    const { grants, predecessor } = this.parts;
    const isRefresh = ctx.oidc.route === 'token';
    const row =
      (await grants.table.find(grantIdIn(token))) ??
      (await predecessor
        .findRefreshToken(token, isRefresh ? clientOf(ctx).id : undefined)
        .catch((error: unknown) => {
          // To introspection and revocation, a dead token is an unknown one.
          if (isRefresh || !(error instanceof Failure) || error.kind !== 'refused') throw error;
          return undefined;
        }));
    return row && refreshable(row, token);
  }

  /** Undefined when another request holds the grant. */
  async #renew(ctx: KoaContextWithOIDC, found: Refreshable, token: string): Promise<Issuance | undefined> {
    const { catalog, admission, grants, validity, reuse, upstream, now } = this.parts;
    const { grant, row } = found;
    const client = clientOf(ctx);
    const trace = traceOf(ctx);
    const use = await reuse.useOf(found, token);
    const { connector } = await validity.check(client, grant);
    const { scope } = paramsOf(ctx);
    const scopes = scope ? splitScope(scope) : grant.scopes;
    const access = await accessRequestOf(catalog, client, scopes, 'refresh_token');
    const decided = async (
      authentication: Authentication,
      commit: () => Promise<string>,
    ): Promise<Issuance> => {
      const decision = await admission.admit(access, authentication, trace, 'token');
      return { grant, scopes, user: userClaims({ ...authentication, decision, scopes }), commit };
    };

    if (use.kind === 'repeat') {
      // The request that rotated may have failed because its write was not durable. This write must be.
      if (!use.delivered && !(await grants.table.put(grant.id, grant, row.version))) return undefined;
      return decided(found.authentication, async () => {
        if (!use.delivered) reuse.confirmDelivery(ctx, grant, use.current);
        return use.current;
      });
    }

    const lease = await Lease.take<Grant>(grants.table, row, now);
    if (!lease) return undefined;
    providerRequestOf(ctx).lease = lease;
    const groups = grant.scopes.includes('groups') || admission.needsGroups(access);
    const reading = { connector, groups, note: noteTaker(trace, now) };
    const authentication = await upstream.reread(reading, found.authentication, lease);
    // A session's upstream token may have ended while this app was idle.
    validity.checkUnexpired({ ...grant, authentication });
    lease.amend((held) => ({ ...held, authentication }));
    return decided(authentication, () => this.#rotate(ctx, { ...found, authentication }, use, lease));
  }

  async #rotate(ctx: Context, found: Refreshable, use: Use, lease: Lease<Grant>): Promise<string> {
    const { expiry, upstreamTokens, reuse, now } = this.parts;
    const { grant, chain, authentication } = found;
    const { disableRotation, reuseInterval } = expiry.refreshTokens;
    const rotates = use.kind === 'current' && !disableRotation;
    const next = rotates
      ? rotated(found, use.current, reuseInterval, now())
      : { token: use.current, chain: { ...chain, usedAt: now() } };
    const inherited = grant.inherited && { tokenHash: grant.inherited.tokenHash };
    const renewed = outlastingTokens(
      expiry,
      { ...grant, authentication, inherited, chain: next.chain },
      now(),
    );
    if (authentication.sharedUpstream) {
      await upstreamTokens.keepUntil(authentication.sharedUpstream, renewed.expiresAt);
    }
    if (!(await lease.commit(() => renewed)))
      throw invalidGrant('grant_revoked', 'revoked during the refresh');
    if (rotates || use.kind === 'retry') reuse.confirmDelivery(ctx, renewed, next.token);
    return next.token;
  }
}
