import type { OidcConfig } from '../config.ts';
import type { Authentication } from '../../login/authentication.ts';
import type { Stored } from '../../store/table.ts';
import { hashSecret, keyedHash, randomSecret, sameSecret } from '../../store/secrets.ts';
import type { Chain, Grant } from '../grant.ts';

// A refresh token is its grant's id, a secret and a seal over both.

const SEAL_LENGTH = 12;
const MAX_SPENT = 5;

export interface Link {
  token: string;
  chain: Chain;
}

function sealed(sealKey: string, body: string): string {
  return body + keyedHash(sealKey, body).slice(0, SEAL_LENGTH);
}

function successorOf({ grant, chain }: Refreshable, token: string, salt: string): string {
  return sealed(chain.sealKey, grant.id + keyedHash(salt, token));
}

export function startChain(grantId: string, proofKey: string | undefined, now: number): Link {
  const sealKey = randomSecret();
  const token = sealed(sealKey, grantId + randomSecret());
  return { token, chain: { hash: hashSecret(token), sealKey, spent: [], proofKey, usedAt: now } };
}

export interface Refreshable {
  row: Stored<Grant>;
  grant: Grant;
  chain: Chain;
  authentication: Authentication;
}

/** The grant's parts, if the token is or once was one of its chain. */
export function refreshable(row: Stored<Grant>, token: string): Refreshable | undefined {
  const { chain, authentication, inherited } = row.value;
  if (!chain || !authentication) return undefined;
  const belongs =
    sameSecret(sealed(chain.sealKey, token.slice(0, -SEAL_LENGTH)), token) ||
    inherited?.tokenHash === hashSecret(token);
  return belongs ? { row, grant: row.value, chain, authentication } : undefined;
}

export function rotated(found: Refreshable, current: string, reuseInterval: number, now: number): Link {
  const { chain } = found;
  const salt = randomSecret();
  const token = successorOf(found, current, salt);
  const recent = chain.spent.filter(({ at }) => now - at < reuseInterval);
  const spent = [...recent, { hash: chain.hash, salt, at: now }].slice(-MAX_SPENT);
  return { token, chain: { ...chain, hash: hashSecret(token), spent, usedAt: now } };
}

/** For one of the latest spent tokens: when it was spent, and the token that is now valid. */
export function followed(
  found: Refreshable,
  token: string,
): { spentAt: number; isLatest: boolean; current: string } | undefined {
  const { spent } = found.chain;
  const index = spent.findIndex(({ hash }) => hash === hashSecret(token));
  const entry = spent[index];
  if (!entry) return undefined;
  const current = spent.slice(index).reduce((from, { salt }) => successorOf(found, from, salt), token);
  return { spentAt: entry.at, isLatest: index === spent.length - 1, current };
}

/** When a refresh token of this age stops working, under the limits now configured. */
export function lifetimeEnd(
  { refreshTokens }: OidcConfig['expiry'],
  { createdAt, lastUsedAt }: { createdAt: number; lastUsedAt: number },
): number {
  const { absoluteLifetime = Infinity, validIfNotUsedFor = Infinity } = refreshTokens;
  return Math.min(createdAt + absoluteLifetime, lastUsedAt + validIfNotUsedFor);
}

/** When the grant's refresh token stops working, which its upstream may bring forward. */
export function chainEnd(expiry: OidcConfig['expiry'], { createdAt, chain, authentication }: Grant): number {
  if (!chain) return 0;
  const upstreamEnd = authentication?.refresh?.notAfter ?? Infinity;
  return Math.min(lifetimeEnd(expiry, { createdAt, lastUsedAt: chain.usedAt }), upstreamEnd);
}

/** The grant with an expiry that covers its refresh token, and access tokens issued now or in a repeat. */
export function outlastingTokens<Value extends Grant>(
  expiry: OidcConfig['expiry'],
  grant: Value,
  now: number,
): Value {
  const { idTokens, refreshTokens } = expiry;
  const end = Math.max(now + idTokens + refreshTokens.reuseInterval, chainEnd(expiry, grant));
  return { ...grant, expiresAt: Number.isFinite(end) ? end : undefined };
}
