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

export const isGoogleShortForm = (iss: Json | undefined, issuer: string): boolean =>
  issuer === GOOGLE && iss === 'accounts.google.com';

/** Fills in the token's tenant, if `issuer` is a template. Undefined if the token names none. */
export function issuerForTenant(issuer: string, { tid }: JsonObject): string | undefined {
  if (!issuer.includes(TENANT_PLACEHOLDER)) return issuer;
  const tenant = textOf(tid) ?? '';
  return GUID.test(tenant) ? issuer.replace(TENANT_PLACEHOLDER, tenant) : undefined;
}

export function wrongIssuer(claims: JsonObject, issuer: string): Failure {
  const expected = issuerForTenant(issuer, claims) ?? issuer;
  return mismatch('oidc_wrong_issuer', 'the token is from another issuer', expected, claims.iss);
}

export function checkIssuer({ claims, keyIssuer }: SignedClaims, issuer: string): void {
  const expected = issuerForTenant(issuer, claims);
  if (expected === undefined || (claims.iss !== expected && !isGoogleShortForm(claims.iss, issuer))) {
    throw wrongIssuer(claims, issuer);
  }
  if (keyIssuer === undefined || !issuer.includes(TENANT_PLACEHOLDER)) return;
  if (issuerForTenant(keyIssuer, claims) !== expected) {
    throw mismatch('oidc_wrong_key_issuer', 'the signing key belongs to another issuer', expected, keyIssuer);
  }
}

export const wrongAudience = ({ aud }: JsonObject, audiences: string[], fix = ''): Failure =>
  mismatch('oidc_wrong_audience', `the token is meant for another client${fix}`, audiences, aud);

export function checkAudience(claims: JsonObject, audiences: string[], fix = ''): void {
  if (!textsOf(claims.aud).some((audience) => audiences.includes(audience)))
    throw wrongAudience(claims, audiences, fix);
}

export const wrongParty = (party: Json | undefined, clients: string[], fix = ''): Failure =>
  mismatch('oidc_wrong_party', `the token was issued to another client${fix}`, clients.join(', '), party);

/** `party` is the client that the provider gave the token to, if it says. */
export function checkParty(party: Json | undefined, clients: string[], fix = ''): void {
  const client = textOf(party);
  if (client !== undefined && !clients.includes(client)) throw wrongParty(client, clients, fix);
}

export function checkTenant({ tid }: JsonObject, allowedTenants: string[]): void {
  if (allowedTenants.length === 0 || allowedTenants.includes(textOf(tid)?.toLowerCase() ?? '')) return;
  throw mismatch('entra_wrong_tenant', "the user's tenant is not in allowedTenants", allowedTenants, tid);
}

export function expired({ exp }: JsonObject, now: number): Failure {
  const end = dateOf(exp);
  if (end === undefined) return new Failure('refused', 'oidc_malformed_token', 'the token has no exp');
  const message = 'the token has expired; if it is new, check both clocks';
  return mismatch('oidc_token_expired', message, `after ${timeOf(now)}`, timeOf(end));
}

export function checkExpiry(claims: JsonObject, now: number): void {
  const end = dateOf(claims.exp);
  if (end === undefined || end + LATE_MS <= now) throw expired(claims, now);
}

const startOf = ({ nbf, iat }: JsonObject): number => Math.max(dateOf(nbf) ?? 0, dateOf(iat) ?? 0);

export function notValidYet(claims: JsonObject, now: number): Failure {
  const message = 'the token is not valid yet; check both clocks';
  return mismatch('oidc_token_early', message, `before ${timeOf(now)}`, timeOf(startOf(claims)));
}

export function checkStart(claims: JsonObject, now: number): void {
  if (startOf(claims) - EARLY_MS > now) throw notValidYet(claims, now);
}

export const noSubject = (): Failure => new Failure('refused', 'oidc_no_subject', 'the provider sent no sub');

export function subjectOf({ sub }: JsonObject): string {
  const subject = Number.isSafeInteger(sub) ? JSON.stringify(sub) : textOf(sub);
  if (subject === undefined) throw noSubject();
  return subject;
}

export const personalClaims = (claims: JsonObject): JsonObject =>
  Object.fromEntries(Object.entries(claims).filter(([name]) => !TOKEN_CLAIMS.has(name)));

/** `acrs` is Entra's list of the authentication contexts that were met. */
export const authMethodsOf = ({ amr, acr, acrs }: JsonObject): string[] => [amr, acr, acrs].flatMap(textsOf);
