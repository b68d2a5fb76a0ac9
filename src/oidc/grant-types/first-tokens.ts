import type { Clock } from '../../../connectors/services.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Client } from '../../catalog/client-config.ts';
import type { Authentication } from '../../login/authentication.ts';
import { allowsGrant } from '../../login/connector-choice.ts';
import type { UpstreamTokens } from '../../login/upstream-tokens.ts';
import type { Allowed } from '../../policy/decision.ts';
import type { Capabilities } from '../capabilities.ts';
import { userClaims } from '../claims.ts';
import type { OidcConfig } from '../config.ts';
import { isConfidential } from '../dex/client-authentication.ts';
import type { Grant } from '../grant.ts';
import type { Grants } from '../grants.ts';
import type { Issuance } from '../issuance.ts';
import { outlastingTokens, startChain } from '../refresh/chain.ts';
import { invalidGrant } from '../refusals.ts';

interface Admitted {
  client: Client;
  grant: Grant;
  /** Of the grant's row. Null when there is none yet. */
  version: string | null;
  authentication: Authentication;
  decision: Allowed;
}

interface Parts {
  expiry: OidcConfig['expiry'];
  capabilities: Capabilities;
  catalog: Catalog;
  grants: Grants;
  upstreamTokens: UpstreamTokens;
  now: Clock;
}

/** The first tokens of an admitted login, with a refresh token if one is due. */
export class FirstTokens {
  constructor(private readonly parts: Parts) {}

  async issuance(admitted: Admitted): Promise<Issuance> {
    const { authentication, decision } = admitted;
    const mayRefresh = await this.#mayRefresh(admitted);
    const scopes = admitted.grant.scopes.filter((scope) => mayRefresh || scope !== 'offline_access');
    const grant = { ...admitted.grant, scopes };
    return {
      grant,
      scopes,
      user: userClaims({ ...authentication, decision, scopes }),
      commit: (proofKey) => this.#store({ ...admitted, grant }, mayRefresh, proofKey),
    };
  }

  async #mayRefresh({ grant, authentication }: Admitted): Promise<boolean> {
    const { capabilities, catalog } = this.parts;
    if (!grant.scopes.includes('offline_access') || !authentication.refresh) return false;
    const upstream = await catalog.upstream(grant.connectorId);
    return (
      capabilities.grantTypes.includes('refresh_token') &&
      !!upstream &&
      allowsGrant(upstream, 'refresh_token')
    );
  }

  async #store(
    admitted: Admitted,
    mayRefresh: boolean,
    proofKey: string | undefined,
  ): Promise<string | undefined> {
    const { expiry, grants, upstreamTokens, now } = this.parts;
    const { client, authentication, version } = admitted;
    // RFC 9449, 5: a confidential client's refresh token is bound by its secret.
    const boundTo = isConfidential(client) ? undefined : proofKey;
    const link = mayRefresh ? startChain(admitted.grant.id, boundTo, now()) : undefined;
    const kept = { chain: link?.chain, authentication: link && { ...authentication, session: undefined } };
    const grant = outlastingTokens(expiry, { ...admitted.grant, ...kept }, now());
    if (link && authentication.sharedUpstream) {
      await upstreamTokens.keepUntil(authentication.sharedUpstream, grant.expiresAt);
    }
    if (await grants.table.put(grant.id, grant, version)) return link?.token;
    // As with a later replay, the winner may be the thief. A device's polls may overlap in good faith.
    if (grant.code) await grants.revoke(grant.id);
    throw invalidGrant('code_raced', 'another request redeemed or revoked this code first');
  }
}
