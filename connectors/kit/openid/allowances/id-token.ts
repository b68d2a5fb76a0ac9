import type { Note } from '../../../connector.ts';
import { type JsonObject, textOf } from '../json.ts';
import { dateOf, EARLY_MS, isGoogleShortForm, issuerForTenant, LATE_MS } from '../token-claims.ts';
import { type Allowances, applyAllowances, mendEach } from './allowance.ts';

export interface Expected {
  issuer: string;
  clientID: string;
  /** Undefined at a refresh. */
  nonce?: string;
  insecureSkipNonce?: boolean;
  now: number;
}

export const lacksNonce = ({ nonce }: JsonObject): boolean =>
  nonce === undefined || nonce === null || nonce === '';

const ALLOWANCES: Allowances<Expected> = {
  /** The provider's user ids are numbers. One too large for JSON to keep could be taken for another. */
  numericSubject: ({ sub }) => Number.isSafeInteger(sub) && { sub: JSON.stringify(sub) },

  /** Times are written as strings of digits. */
  quotedTimes: (claims) =>
    mendEach(claims, ['exp', 'iat', 'nbf', 'auth_time'], (time) =>
      typeof time === 'string' && dateOf(time) !== undefined ? Number(time) : time,
    ),

  /** Null, or anything else that is no date, stands for "unknown". `exp` has no such leave. */
  unknownTimes: (claims) =>
    mendEach(claims, ['iat', 'nbf', 'auth_time'], (time) => (dateOf(time) === undefined ? undefined : time)),

  /** The token has just come from the provider, and `exp` limits its life. */
  noIssueTime: ({ iat }, { now }) => iat === undefined && { iat: Math.floor(now / 1000) },

  /** openid-client has one tolerance for both ends. Raising it for a fast clock would also prolong every token. */
  fastClock: ({ nbf }, { now }) => {
    const lead = (dateOf(nbf) ?? now) - Math.floor(now / 1000) * 1000;
    return lead > LATE_MS && lead <= EARLY_MS && { nbf: undefined };
  },

  /** The token lists further audiences, such as an API, and names no party. We must still be among them. */
  audiencesWithoutParty: ({ aud, azp }, { clientID }) =>
    Array.isArray(aud) && aud.length > 1 && textOf(azp) === undefined && { azp: clientID },

  /** Entra's shared endpoints publish a template. A token names the tenant that its own `tid` gives. */
  tenantIssuer: (claims, { issuer }) =>
    claims.iss !== issuer &&
    claims.iss !== undefined &&
    claims.iss === issuerForTenant(issuer, claims) && { iss: issuer },

  /** Google documents two spellings of its issuer. */
  googleIssuer: ({ iss }, { issuer }) => isGoogleShortForm(iss, issuer) && { iss: issuer },

  /** The operator has said that the provider never returns the nonce. A wrong one is still refused. */
  noNonce: (claims, { nonce, insecureSkipNonce = false }) =>
    insecureSkipNonce && nonce !== undefined && lacksNonce(claims) && { nonce },
};

/** Pass only claims whose signature has been verified. */
export const strictClaims = (claims: JsonObject, expected: Expected, note: Note): JsonObject =>
  applyAllowances(ALLOWANCES, claims, expected, note);
