import { Failure } from '../../failure.ts';
import type { Json } from '../../services.ts';
import { type JsonObject, textOf, textsOf } from './json.ts';
import { mismatch } from './mismatch.ts';
import type { SignedClaims } from './signing-keys.ts';
import { GUID, TENANT_PLACEHOLDER } from './entra-tenants.ts';

/** How long after its end, and before its start, a token is still taken. */
export const LATE_MS = 60_000;
export const EARLY_MS = 5 * 60_000;

const GOOGLE = 'https://accounts.google.com';

/** They describe one token and not the person. `_claim_sources` may even hold another token. */
const TOKEN_CLAIMS = new Set(
  'exp iat nbf jti nonce at_hash c_hash s_hash aio rh uti _claim_sources'.split(' '),
);

export const timeOf = (ms: number): string => new Date(ms).toJSON() ?? String(ms);

/** A NumericDate in epoch milliseconds. Some providers quote theirs, and some send 0 for "unknown". */
export function dateOf(value: Json | undefined): number | undefined {
  const seconds = typeof value === 'string' ? Number(value) : value;
  return typeof seconds === 'number' && seconds > 0 ? seconds * 1000 : undefined;
}

export function checkIssuer({ claims, keyIssuer }: SignedClaims, issuer: string): void {
  const tenant = textOf(claims.tid) ?? '';
  const forTenant = (template: string): string | undefined => {
    if (!template.includes(TENANT_PLACEHOLDER)) return template;
    return GUID.test(tenant) ? template.replace(TENANT_PLACEHOLDER, tenant) : undefined;
  };
  const expected = forTenant(issuer);
  const received = issuer === GOOGLE && claims.iss === 'accounts.google.com' ? GOOGLE : claims.iss;
  if (expected === undefined || received !== expected) {
    throw mismatch('oidc_wrong_issuer', 'the token is from another issuer', expected ?? issuer, claims.iss);
  }
  if (keyIssuer !== undefined && issuer.includes(TENANT_PLACEHOLDER) && forTenant(keyIssuer) !== expected) {
    throw mismatch('oidc_wrong_key_issuer', 'the signing key belongs to another issuer', expected, keyIssuer);
  }
}

export function checkAudience({ aud }: JsonObject, audiences: string[]): void {
  if (textsOf(aud).some((audience) => audiences.includes(audience))) return;
  throw mismatch('oidc_wrong_audience', 'the token is meant for another client', audiences, aud);
}

/** `party` is the client that the provider gave the token to, if it says. */
export function checkParty(party: Json | undefined, clients: string[], fix = ''): void {
  const client = textOf(party);
  if (client === undefined || clients.includes(client)) return;
  throw mismatch(
    'oidc_wrong_party',
    `the token was issued to another client${fix}`,
    clients.join(', '),
    client,
  );
}

export function checkTenant({ tid }: JsonObject, allowedTenants: string[]): void {
  if (allowedTenants.length === 0 || allowedTenants.includes(textOf(tid)?.toLowerCase() ?? '')) return;
  throw mismatch('entra_wrong_tenant', "the user's tenant is not in allowedTenants", allowedTenants, tid);
}

export function checkLifetime(claims: JsonObject, now: number): void {
  const end = dateOf(claims.exp);
  if (end === undefined) throw new Failure('refused', 'oidc_malformed_token', 'the token has no exp');
  if (end + LATE_MS <= now) {
    const message = 'the token has expired; if it is new, check both clocks';
    throw mismatch('oidc_token_expired', message, `after ${timeOf(now)}`, timeOf(end));
  }
  const start = Math.max(dateOf(claims.nbf) ?? 0, dateOf(claims.iat) ?? 0);
  if (start - EARLY_MS > now) {
    const message = 'the token is not valid yet; check both clocks';
    throw mismatch('oidc_token_early', message, `before ${timeOf(now)}`, timeOf(start));
  }
}

export function subjectOf({ sub }: JsonObject): string {
  const subject = Number.isSafeInteger(sub) ? JSON.stringify(sub) : textOf(sub);
  if (subject === undefined) throw new Failure('refused', 'oidc_no_subject', 'the provider sent no sub');
  return subject;
}

export const personalClaims = (claims: JsonObject): JsonObject =>
  Object.fromEntries(Object.entries(claims).filter(([name]) => !TOKEN_CLAIMS.has(name)));

/** `acrs` is Entra's list of the authentication contexts that were met. */
export const authMethodsOf = ({ amr, acr, acrs }: JsonObject): string[] => [amr, acr, acrs].flatMap(textsOf);
