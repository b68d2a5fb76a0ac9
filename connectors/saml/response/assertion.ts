import type { KeyObject } from 'node:crypto';
import { attributeOf, issuerOf, textOf, timeOf, type Element } from '../../kit/saml/element.ts';
import { BEARER, NS } from '../../kit/saml/names.ts';
import { attributeValuesOf, type AttributeValues } from './attribute-values.ts';
import { all, one } from './assertion-children.ts';
import { nameIdIn, type NameId } from './name-id.ts';

export interface Period {
  notBefore: number | undefined;
  notOnOrAfter: number | undefined;
}

export interface Bearer extends Period {
  recipient: string | undefined;
  inResponseTo: string | undefined;
}

export interface AuthnStatement {
  instant: number | undefined;
  classRef: string | undefined;
  sessionIndex: string | undefined;
  sessionEnd: number | undefined;
}

/** What a verified assertion says. Nothing in it has been judged yet. */
export interface Assertion extends Period, AttributeValues {
  id: string | undefined;
  version: string | undefined;
  issuer: string | undefined;
  issuedAt: number | undefined;
  nameId: NameId | undefined;
  bearers: Bearer[];
  /** One list for each AudienceRestriction. */
  audiences: string[][];
  /** The names of conditions that we do not know, or cannot meet. */
  unmetConditions: string[];
  logins: AuthnStatement[];
}

function periodOf(element: Element | undefined): Period {
  return { notBefore: timeOf(element, 'NotBefore'), notOnOrAfter: timeOf(element, 'NotOnOrAfter') };
}

function bearersOf(subject: Element | undefined): Bearer[] {
  return all(subject, 'SubjectConfirmation')
    .filter((confirmation) => attributeOf(confirmation, 'Method') === BEARER)
    .map((confirmation) => one(confirmation, 'SubjectConfirmationData'))
    .map((data) => ({
      ...periodOf(data),
      recipient: attributeOf(data, 'Recipient'),
      inResponseTo: attributeOf(data, 'InResponseTo'),
    }));
}

function isMet(condition: Element): boolean {
  if (condition.ns !== NS.assertion) return false;
  if (condition.name !== 'ProxyRestriction')
    return ['AudienceRestriction', 'OneTimeUse'].includes(condition.name);
  // A broker passes the login on, to apps that the IdP cannot name.
  return Number(attributeOf(condition, 'Count') ?? 1) > 0 && condition.children.length === 0;
}

function loginOf(statement: Element): AuthnStatement {
  return {
    instant: timeOf(statement, 'AuthnInstant'),
    classRef: textOf(one(one(statement, 'AuthnContext'), 'AuthnContextClassRef')),
    sessionIndex: attributeOf(statement, 'SessionIndex'),
    sessionEnd: timeOf(statement, 'SessionNotOnOrAfter'),
  };
}

export async function readAssertion(assertion: Element, key: KeyObject | undefined): Promise<Assertion> {
  const subject = one(assertion, 'Subject');
  const conditions = one(assertion, 'Conditions');
  return {
    id: attributeOf(assertion, 'ID'),
    version: attributeOf(assertion, 'Version'),
    issuer: issuerOf(assertion),
    issuedAt: timeOf(assertion, 'IssueInstant'),
    nameId: await nameIdIn(subject, key),
    bearers: bearersOf(subject),
    ...periodOf(conditions),
    audiences: all(conditions, 'AudienceRestriction').map((restriction) =>
      all(restriction, 'Audience').map(({ text }) => text.trim()),
    ),
    unmetConditions: conditions?.children.filter((child) => !isMet(child)).map(({ name }) => name) ?? [],
    logins: all(assertion, 'AuthnStatement').map(loginOf),
    ...(await attributeValuesOf(assertion, key)),
  };
}
