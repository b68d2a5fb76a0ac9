import type { Authentication } from '../../login/authentication.ts';
import { allowsGrant } from '../../login/connector-choice.ts';
import type { Allowed } from '../../policy/decision.ts';
import { userClaims } from '../claims.ts';
import { isConfidential } from '../dex/client-authentication.ts';
import type { Grant } from '../grant.ts';
import type { Parts } from '../parts.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { outlastingTokens, startChain } from '../refresh/chain.ts';
import { invalidGrant } from '../refusals.ts';
import type { TokenReply } from '../token-reader.ts';

interface Admitted {
  grant: Grant;
  /** Of the row that waits for a code or a device. Null for a grant that is not stored yet. */
  version: string | null;
  authentication: Authentication;
  decision: Allowed;
}

async function mayRefresh({ offer, catalog }: Parts, { grant, authentication }: Admitted): Promise<boolean> {
  if (!grant.scopes.includes('offline_access') || !authentication.refresh) return false;
  const upstream = await catalog.upstream(grant.connectorId);
  return offer.grantTypes.includes('refresh_token') && !!upstream && allowsGrant(upstream, 'refresh_token');
}

/** Stores the grant of an admitted login and answers with its tokens, with a refresh token if one is due. */
export async function firstTokens(
  parts: Parts,
  request: ClientRequest,
  admitted: Admitted,
): Promise<TokenReply> {
  const { config, grants, upstreamTokens, tokens, now } = parts;
  const { client, proofKey, params } = request;
  const { authentication, decision, version } = admitted;
  // RFC 9449, 5: a confidential client's refresh token is bound by its secret.
  const link = (await mayRefresh(parts, admitted))
    ? startChain(admitted.grant.id, isConfidential(client) ? undefined : proofKey, now())
    : undefined;
  const scopes = admitted.grant.scopes.filter((scope) => link || scope !== 'offline_access');
  const kept = {
    scopes,
    chain: link?.chain,
    authentication: link && { ...authentication, session: undefined },
  };
  const grant = outlastingTokens(config, { ...admitted.grant, ...kept }, now());

  const user = userClaims({ ...authentication, decision, scopes });
  const reply = await tokens.reply({ grant, user, scopes, proofKey }, grant.code && params.code);
  if (link && authentication.sharedUpstream) {
    await upstreamTokens.keepUntil(authentication.sharedUpstream, grant.expiresAt);
  }
  // Last, so that a failure before it leaves the code usable.
  if (!(await grants.table.put(grant.id, grant, version))) {
    // As with a later replay, the winner may be the thief. A device's polls may overlap in good faith.
    if (grant.code) await grants.revoke(grant.id);
    throw invalidGrant('code_raced', 'another request redeemed or revoked this code first');
  }
  return { ...reply, refresh_token: link?.token };
}
