import { instant } from '../../kit/saml/markup.ts';
import { BEARER } from '../../kit/saml/names.ts';
import { mismatch } from '../../kit/saml/refusal.ts';
import type { Assertion, Bearer, Period } from './assertion.ts';

// The rules of the Web Browser SSO profile (SAML Profiles 4.1.4.2 and 4.1.4.3).

/** A response whose signatures hold. */
export interface VerifiedResponse {
  /** Unsigned if only the assertion is signed. So it may refuse a response, and never vouch for one. */
  envelope: Record<'version' | 'issuer' | 'destination' | 'inResponseTo', string | undefined>;
  assertion: Assertion;
  protection: { responseSigned: boolean; assertionSigned: boolean; encrypted: boolean; sha1: boolean };
  /** Encrypted with CBC in an unsigned response, so the sender may have changed the cipher text. */
  malleable: boolean;
}

interface Parties {
  /** The IdP's entity ID, if we know it. */
  issuer: string | undefined;
  audience: string;
}

interface Clock {
  now: number;
  skew: number;
}

/** However long the IdP calls it valid. This bounds how long a replay mark is kept. */
const MAX_AGE_MS = 3_600_000;

export function checkIssuer(received: string | undefined, expected: string | undefined): void {
  if (received !== undefined && received === (expected ?? received)) return;
  throw mismatch(
    'saml_wrong_issuer',
    'the message is from another issuer',
    expected ?? 'an Issuer',
    received,
  );
}

export function checkVersion(received: string | undefined): void {
  if (received !== '2.0') throw mismatch('saml_wrong_version', 'this is not SAML 2.0', '2.0', received);
}

export function checkDestination(received: string | undefined, expected: string): void {
  if (received === undefined || received === expected) return;
  throw mismatch('saml_wrong_destination', 'the message is for another address', expected, received);
}

export function checkPeriod(what: string, { notBefore, notOnOrAfter }: Partial<Period>, clock: Clock): void {
  const { now, skew } = clock;
  if (notBefore !== undefined && now + skew < notBefore) {
    const message = `${what} is not valid yet; compare the IdP's clock with ours`;
    throw mismatch('saml_not_yet_valid', message, `a start by ${instant(now + skew)}`, instant(notBefore));
  }
  if (notOnOrAfter !== undefined && now - skew >= notOnOrAfter) {
    throw mismatch(
      'saml_expired',
      `${what} has expired`,
      `an end after ${instant(now - skew)}`,
      instant(notOnOrAfter),
    );
  }
}

function checkAudience({ audiences }: Assertion, ours: string): void {
  // Entra puts spn: before an entity ID that is not a URI.
  const namesUs = (list: string[]): boolean => list.includes(ours) || list.includes(`spn:${ours}`);
  if (audiences.length > 0 && audiences.every(namesUs)) return;
  const message = 'the assertion is for another audience; entityIssuer must be what the IdP calls us';
  throw mismatch(
    'saml_wrong_audience',
    message,
    ours,
    audiences.find((list) => !namesUs(list)),
  );
}

/** That this is from our IdP, for us. */
export function checkParties({ envelope, assertion }: VerifiedResponse, { issuer, audience }: Parties): void {
  checkVersion(envelope.version);
  checkVersion(assertion.version);
  checkIssuer(assertion.issuer, issuer);
  if (envelope.issuer !== undefined) checkIssuer(envelope.issuer, assertion.issuer);
  checkAudience(assertion, audience);
}

/** The other checks that hold at any time: that this is a login, sent to our address. */
export function checkLogin({ envelope, assertion }: VerifiedResponse, acsUrl: string): void {
  checkDestination(envelope.destination, acsUrl);
  const { bearers, unmetConditions, logins } = assertion;
  if (unmetConditions.length > 0) {
    const message = 'the assertion has a condition that a broker cannot meet';
    throw mismatch('saml_unmet_condition', message, ['AudienceRestriction', 'OneTimeUse'], unmetConditions);
  }
  if (bearers.length === 0) {
    throw mismatch('saml_no_bearer', 'the subject has no bearer confirmation', BEARER, undefined);
  }
  if (!bearers.some(({ recipient }) => recipient === acsUrl)) {
    throw mismatch(
      'saml_wrong_recipient',
      'the assertion is for another address',
      acsUrl,
      bearers[0]?.recipient,
    );
  }
  if (logins.length === 0) {
    const message = 'the assertion does not say that anyone signed in';
    throw mismatch('saml_no_authn_statement', message, 'AuthnStatement', undefined);
  }
}

/** The request that a response claims to answer, if any. */
export function answeredRequest({ envelope, assertion }: VerifiedResponse): string | undefined {
  return assertion.bearers.find(({ inResponseTo }) => inResponseTo)?.inResponseTo ?? envelope.inResponseTo;
}

/** The confirmations that are for us and answer this request. `requestId` is undefined for a tile click. */
function bearersFor(
  { envelope, assertion }: VerifiedResponse,
  acsUrl: string,
  requestId: string | undefined,
): Bearer[] {
  const ours = assertion.bearers.filter(({ recipient }) => recipient === acsUrl);
  const answering = ours.filter(({ inResponseTo }) => inResponseTo === requestId);
  if (answering.length > 0 && (envelope.inResponseTo ?? requestId) === requestId) return answering;
  const received = answering.length > 0 ? envelope.inResponseTo : ours[0]?.inResponseTo;
  throw mismatch(
    'saml_wrong_in_response_to',
    'the response answers another request',
    requestId ?? null,
    received,
  );
}

/** Checks that the response answers this request now. Gives the time from which it would be refused. */
export function checkDelivery(
  response: VerifiedResponse,
  acsUrl: string,
  requestId: string | undefined,
  clock: Clock,
): number {
  const { assertion } = response;
  const { issuedAt } = assertion;
  const bearers = bearersFor(response, acsUrl, requestId).filter(
    ({ notOnOrAfter }) => notOnOrAfter !== undefined,
  );
  const [bearer] = bearers.toSorted((a, b) => (b.notOnOrAfter ?? 0) - (a.notOnOrAfter ?? 0));
  if (bearer?.notOnOrAfter === undefined || issuedAt === undefined) {
    const expected = ['IssueInstant', 'SubjectConfirmationData NotOnOrAfter'];
    throw mismatch('saml_no_expiry', 'the assertion does not say how long it is valid', expected, undefined);
  }
  checkPeriod('the assertion', assertion, clock);
  checkPeriod('the bearer confirmation', bearer, clock);
  checkPeriod(
    'the assertion, by its IssueInstant,',
    { notBefore: issuedAt, notOnOrAfter: issuedAt + MAX_AGE_MS },
    clock,
  );
  for (const { sessionEnd } of assertion.logins) {
    checkPeriod('the session at the IdP', { notOnOrAfter: sessionEnd }, { ...clock, skew: 0 });
  }
  return Math.min(bearer.notOnOrAfter, issuedAt + MAX_AGE_MS) + clock.skew;
}
