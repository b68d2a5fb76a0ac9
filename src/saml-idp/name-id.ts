import { Failure } from '../../connectors/failure.ts';
import { NAME_ID_FORMATS } from '../../connectors/kit/saml/names.ts';
import type { Json } from '../../connectors/services.ts';
import { NAME_ID_KINDS } from './config.ts';
import type { NameIdKind, SamlApp } from './config.ts';
import type { Applicant } from '../policy/decision.ts';
import { valueVariables } from '../policy/expression.ts';
import type { Expression } from '../policy/expression.ts';
import { isEmailProven, isForeign, isOwnEmail, withoutEmail } from './email-trust.ts';
import { evaluate, textValues } from './expression-values.ts';
import { distinguishedNameOf, upnOf } from './upstream-values.ts';

export interface NameId {
  format: string;
  value: string;
}

/** Values that name a person to one app and reveal nothing else. */
export interface Pseudonyms {
  persistent: string;
  transient: string;
}

interface NameIdQuestion {
  app: SamlApp;
  applicant: Applicant;
  roles: string[];
  kind: NameIdKind;
  pseudonyms: Pseudonyms;
}

/** Undefined for a format that we do not issue. */
export function kindOfFormat(format: string): NameIdKind | undefined {
  // Some apps put the formats of SAML 1.1 under 2.0.
  const name = /^urn:oasis:names:tc:SAML:(?:1\.1|2\.0):nameid-format:(\w+)$/.exec(format)?.[1];
  return NAME_ID_KINDS.find((kind) => kind === name);
}

/** The format of an app whose request names none. `listed` are those in its metadata. */
export function defaultKind(app: SamlApp, listed: string[] = []): NameIdKind {
  const wanted = listed.map(kindOfFormat).find((kind) => kind !== undefined && kind !== 'unspecified');
  return app.nameIDFormat ?? wanted ?? (app.nameID ? 'unspecified' : 'persistent');
}

function unusable(code: string, detail: string): Failure {
  return new Failure('refused', code, detail, {
    advice:
      'This app needs a detail of your account that your sign-in provider did not confirm. Give your administrator the reference below.',
  });
}

function unprovenAddress(applicant: Applicant, address: string): Failure {
  const detail = isForeign(applicant, address)
    ? "an address outside the connector's emailDomains; list its domain there if this upstream speaks for it"
    : 'an email that the upstream has not verified; set allowUnverifiedEmail on the app if its users cannot choose their own address';
  return unusable('saml_email_unverified', `the NameID would be ${detail}`);
}

function computed(expression: Expression<Json>, { app, applicant, roles }: NameIdQuestion): string {
  const variables = valueVariables(applicant, app, roles);
  const [value, another] = textValues(evaluate('nameID', expression, variables));
  if (value?.trim() && another === undefined) return value;
  throw unusable('saml_no_name_id', `nameID gave ${another === undefined ? 'no value' : 'several values'}`);
}

/** So that an expression can neither pass an unverified email on nor build on it. */
function computedWithoutEmail(expression: Expression<Json>, question: NameIdQuestion): string {
  const { applicant } = question;
  try {
    return computed(expression, { ...question, applicant: withoutEmail(applicant) });
  } catch {
    // If it fails with the email too, that is the fault to report.
    computed(expression, question);
    throw unprovenAddress(applicant, applicant.identity.email ?? '');
  }
}

/** Undefined where the format falls back to persistent. */
function valueOfKind({ kind, applicant: { identity }, pseudonyms }: NameIdQuestion): string | undefined {
  switch (kind) {
    case 'emailAddress':
      if (identity.email) return identity.email;
      throw unusable('saml_no_name_id', 'the NameID must be an email, and the upstream gave none');
    case 'X509SubjectName':
      return distinguishedNameOf(identity);
    case 'WindowsDomainQualifiedName':
      return upnOf(identity);
    case 'transient':
      return pseudonyms.transient;
    case 'persistent':
    case 'unspecified':
      return pseudonyms.persistent;
  }
}

export function nameIdOf(question: NameIdQuestion): NameId {
  const { app, applicant, kind, pseudonyms } = question;
  const barred = applicant.identity.email !== undefined && !isEmailProven(applicant, app);

  let value: string | undefined;
  if (!app.nameID) value = valueOfKind(question);
  else if (!barred) value = computed(app.nameID, question);
  else value = computedWithoutEmail(app.nameID, question);

  if (value === undefined) return { format: NAME_ID_FORMATS.persistent, value: pseudonyms.persistent };
  if ((barred && isOwnEmail(applicant, value)) || isForeign(applicant, value))
    throw unprovenAddress(applicant, value);
  // Text that XML cannot hold is replaced, and apps trim: either could turn one person's name into another's.
  if (/^\s|\s$|[\p{Cc}\p{Cs}\uFFFE\uFFFF]/u.test(value)) {
    throw unusable('saml_no_name_id', 'the NameID has a control character, or a space at either end');
  }
  return { format: NAME_ID_FORMATS[kind], value };
}
