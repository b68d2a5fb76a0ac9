import { Failure, messageOf } from '../../../connectors/failure.ts';
import type { Authentication } from '../../login/authentication.ts';
import { hashSecret } from '../../store/secrets.ts';
import { noteTaker } from '../../telemetry/open-trace.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { traceOf } from '../../web/request-state.ts';
import { userClaims } from '../claims.ts';
import { accessRequestOf, splitScope } from '../dex/scopes.ts';
import type { Grant } from '../grant.ts';
import type { Parts } from '../parts.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { followed, outlastingTokens, rotated } from '../refresh/chain.ts';
import { locked, Lease } from '../refresh/lease.ts';
import { reread } from '../refresh/upstream-refresh.ts';
import { checkStanding, checkUnexpired, grantOfToken } from '../refresh/validity.ts';
import type { Refreshable } from '../refresh/validity.ts';
import { invalidGrant, required } from '../refusals.ts';
import type { TokenReply } from '../token-reader.ts';

/**
 * - `current`: the token that is now valid.
 * - `repeat`: spent within `reuseInterval`. It gets the valid token, with no upstream call.
 * - `retry`: spent earlier, but the reply never left us. It gets the valid token, with an upstream call.
 */
interface Use {
  kind: 'current' | 'repeat' | 'retry';
  current: string;
  /** The valid token has reached the client before. */
  delivered: boolean;
}

async function useOf(
  { config, grants, now }: Parts,
  { grant, chain }: Refreshable,
  token: string,
): Promise<Use> {
  if (hashSecret(token) === chain.hash) return { kind: 'current', current: token, delivered: true };
  const spent = followed(chain, token);
  if (spent) {
    const receipt = await grants.receipts.get(grant.id);
    const deliveredAt = receipt?.hash === chain.hash ? receipt.at : undefined;
    const since = (spent.isLatest ? deliveredAt : undefined) ?? spent.spentAt;
    const use = { current: spent.current, delivered: deliveredAt !== undefined };
    if (now() - since < config.expiry.refreshTokens.reuseInterval) return { kind: 'repeat', ...use };
    if (spent.isLatest && !use.delivered) return { kind: 'retry', ...use };
  }
  throw invalidGrant(
    'refresh_reused',
    "a spent refresh token came back, so this login's tokens are now revoked",
    'verdict',
  );
}

/** Until this receipt is stored, the token before `token` stays usable: a crash cannot strand the client. */
function confirmDelivery(
  { grants, log, now }: Parts,
  { ctx }: ClientRequest,
  grant: Grant,
  token: string,
): void {
  ctx.res.once('finish', () => {
    if (ctx.res.statusCode !== 200) return;
    grants.receipts
      .put(grant.id, { hash: hashSecret(token), at: now(), expiresAt: grant.expiresAt })
      .catch((error: unknown) => log.warn('a refresh receipt was not stored', { detail: messageOf(error) }));
  });
}

function narrowed({ params }: ClientRequest, grant: Grant): string[] {
  const scopes = params.scope ? splitScope(params.scope) : grant.scopes;
  const extra = scopes.find((scope) => !grant.scopes.includes(scope));
  if (extra) throw oauthFailure('invalid_scope', `The scope ${extra} was not granted at sign-in.`);
  return scopes;
}

/** Undefined when another request holds the grant. */
async function renew(
  parts: Parts,
  request: ClientRequest,
  found: Refreshable,
  token: string,
): Promise<TokenReply | undefined> {
  const { config, admission, grants, upstreamTokens, tokens, now } = parts;
  const { ctx, client, proofKey } = request;
  const { grant, chain } = found;
  const trace = traceOf(ctx);
  const use = await useOf(parts, found, token);
  const { connector } = await checkStanding(parts, client, grant);
  const scopes = narrowed(request, grant);
  const access = await accessRequestOf(parts.catalog, client, scopes, 'refresh_token');

  const decided = async (authentication: Authentication): Promise<TokenReply> => {
    const decision = await admission.admit(access, authentication, trace, 'token');
    return tokens.reply({
      grant,
      user: userClaims({ ...authentication, decision, scopes }),
      scopes,
      proofKey,
    });
  };
  if (use.kind === 'repeat') {
    // The request that rotated may have failed because its write was not durable. This write must be.
    if (!use.delivered && !(await grants.table.put(grant.id, grant, found.row.version))) return undefined;
    const reply = await decided(found.authentication);
    if (!use.delivered) confirmDelivery(parts, request, grant, use.current);
    return { ...reply, refresh_token: use.current };
  }

  const lease = await Lease.take<Grant>(grants.table, found.row, now);
  if (!lease) return undefined;
  try {
    const groups = grant.scopes.includes('groups') || admission.needsGroups(access);
    const reading = { connector, groups, note: noteTaker(trace, now) };
    const authentication = await reread(parts, reading, found.authentication, lease);
    // A session's upstream token may have ended while this app was idle.
    checkUnexpired(parts, { ...grant, authentication });
    lease.amend((held) => ({ ...held, authentication }));
    const reply = await decided(authentication);

    const { disableRotation, reuseInterval } = config.expiry.refreshTokens;
    const next =
      use.kind === 'current' && !disableRotation
        ? rotated(chain, token, reuseInterval, now())
        : { token: use.current, chain: { ...chain, usedAt: now() } };
    const renewed = outlastingTokens(config, { ...grant, authentication, chain: next.chain }, now());
    if (authentication.sharedUpstream)
      await upstreamTokens.keepUntil(authentication.sharedUpstream, renewed.expiresAt);
    if (!(await lease.commit(() => renewed)))
      throw invalidGrant('grant_revoked', 'revoked during the refresh');
    if (next.token !== token) confirmDelivery(parts, request, renewed, next.token);
    return { ...reply, refresh_token: next.token };
  } finally {
    await lease.abandon();
  }
}

export function refreshTokens(parts: Parts, request: ClientRequest): Promise<TokenReply> {
  const { ctx, client, params, proofKey } = request;
  const token = required(params, 'refresh_token');
  return locked(async () => {
    const found = await grantOfToken(parts, token);
    if (!found)
      throw invalidGrant(
        'refresh_unknown',
        'no such refresh token: it expired, was revoked or was never issued',
      );
    const { id, clientId, connectorId, userId } = found.grant;
    if (clientId !== client.id)
      throw invalidGrant('wrong_client', 'the refresh token belongs to another client');
    Object.assign(traceOf(ctx), { connectorId, userId });
    if (found.chain.proofKey && found.chain.proofKey !== proofKey) {
      throw invalidGrant(
        'wrong_dpop_key',
        'the refresh token is bound to a DPoP key that the request does not prove',
      );
    }
    try {
      return await renew(parts, request, found, token);
    } catch (error) {
      if (!(error instanceof Failure) || error.kind !== 'refused') throw error;
      if (error.finality === 'verdict') await parts.grants.revoke(id);
      // An app throws its token away when it hears invalid_grant, so a bad reply or a broken rule must not say that.
      throw error.finality
        ? error
        : new Failure('upstream', error.code, error.message, { fields: error.fields });
    }
  });
}
