import type { SamlApp } from './config.ts';
import type { Applicant } from '../policy/decision.ts';
import { withinDomains } from '../policy/email.ts';

// SAML has no email_verified, so an app takes every address in an assertion for a proven one.

/** Each `@domain` in a text. One after a slash is part of a link. */
const DOMAINS = /(?<=[^\s/])@[^\s@,;<>"]+/g;

/** Also as a database's collation reads the text, to which a wide @ is an @ and some characters are nothing. */
function domainsIn(text: string): string[] {
  const folded = text
    .normalize('NFKC')
    .replace(/[\p{Cc}\p{Default_Ignorable_Code_Point}]/gu, (found) => (/[\t\r\n]/.test(found) ? found : ''));
  return [...new Set([text, folded])].flatMap((form) => form.match(DOMAINS) ?? []);
}

export function isOwnEmail({ identity }: Applicant, text: string): boolean {
  return text.trim().toLowerCase() === identity.email?.trim().toLowerCase();
}

/** Whether the text holds an address outside the connector's `emailDomains`. No setting of an app allows one. */
export function isForeign(applicant: Applicant, text: string): boolean {
  const { connector, identity } = applicant;
  if (!connector.emailDomains?.length) return false;
  if (text === identity.email && !withinDomains(connector, text)) return true;
  // A bracket or a quote may close after an address, as in a display name.
  return domainsIn(text).some(
    (domain) => !withinDomains(connector, `anyone${domain.replace(/[)\]']$/, '')}`),
  );
}

/** Whether an app may know the person by their email. Where the upstream does not say, it may not. */
export function isEmailProven(applicant: Applicant, app: SamlApp): boolean {
  const { email = '', emailVerified } = applicant.identity;
  return (emailVerified === true || app.allowUnverifiedEmail) && !isForeign(applicant, email);
}

/** Whether no attribute may hold this text. An email of which the upstream says nothing is passed on. */
export function isWithheld(applicant: Applicant, app: SamlApp, text: string): boolean {
  const doubted = applicant.identity.emailVerified === false && !app.allowUnverifiedEmail;
  return (doubted && isOwnEmail(applicant, text)) || isForeign(applicant, text);
}

export function withoutEmail(applicant: Applicant): Applicant {
  return { ...applicant, identity: { ...applicant.identity, email: undefined } };
}
