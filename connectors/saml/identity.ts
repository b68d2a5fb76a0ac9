import type { Identity } from '../connector.ts';
import { Failure } from '../failure.ts';
import { NAME_ID_FORMATS } from '../kit/saml/names.ts';
import { mismatch } from '../kit/saml/refusal.ts';
import type { Json } from '../services.ts';
import { UNREADABLE } from '../kit/unreadable.ts';
import { ENTRA, USUAL_NAMES } from './attribute-names.ts';
import { usualName, valuesOf } from './attributes.ts';
import type { Groups } from './groups.ts';
import type { Assertion } from './response/assertion.ts';
import type { SamlConfig } from './schema.ts';

type Person = Omit<Identity, 'groups' | 'groupsDoubt' | 'upstream'>;

function userIdOf({ nameId, attributes, unreadable }: Assertion, { userIDAttr }: SamlConfig): string {
  if (userIDAttr) {
    const [id, ...others] = new Set(valuesOf(attributes, userIDAttr));
    if (id !== undefined && others.length === 0 && !unreadable.has(userIDAttr)) return id;
    const message = `the attribute that userIDAttr names has ${id === undefined ? 'no text' : 'several values'}`;
    throw mismatch('saml_no_user_id', message, userIDAttr, [...attributes.keys()]);
  }
  if (!nameId) {
    const message = 'the assertion has no NameID; have the IdP send one, or set userIDAttr';
    throw mismatch('saml_no_user_id', message, 'NameID', undefined);
  }
  if (nameId.attributes.Format?.trim() === NAME_ID_FORMATS.transient) {
    const message = 'a transient NameID changes at each login; set userIDAttr to a stable attribute';
    throw mismatch('saml_transient_name_id', message, NAME_ID_FORMATS.persistent, NAME_ID_FORMATS.transient);
  }
  return nameId.value;
}

/** Google and Okta send an address without saying that it is one. */
function emailInNameId({ nameId }: Assertion): string | undefined {
  const format = nameId?.attributes.Format?.trim() || NAME_ID_FORMATS.unspecified;
  if (format !== NAME_ID_FORMATS.emailAddress && format !== NAME_ID_FORMATS.unspecified) return undefined;
  return /^[ \t\r\n]*([^\s@]+@[^\s@]+)[ \t\r\n]*$/.exec(nameId?.value ?? '')?.[1];
}

/** For a value that rules and blocks know a person by, where "unknown" must not pass for "none". */
function readable({ attributes, unreadable }: Assertion, name: string | undefined): string | undefined {
  if (name === undefined || !unreadable.has(name)) return valuesOf(attributes, name)[0];
  const message = 'an attribute that names the person is not plain text; have the IdP send it as text';
  throw mismatch('saml_unreadable_attribute', message, 'text', name);
}

function emailOf(assertion: Assertion, { emailAttr }: SamlConfig): string | undefined {
  if (emailAttr) return readable(assertion, emailAttr);
  const hasValue = (name: string): boolean => readable(assertion, name) !== undefined;
  const name = usualName(assertion.attributes, USUAL_NAMES.email, hasValue);
  return readable(assertion, name) ?? emailInNameId(assertion);
}

/** As in Dex, an IdP that has no attribute for it vouches for its addresses. */
function vouchesForEmail({ attributes, unreadable }: Assertion, { emailVerifiedAttr }: SamlConfig): boolean {
  const names = emailVerifiedAttr
    ? [emailVerifiedAttr]
    : USUAL_NAMES.emailVerified.flatMap((name) => usualName(attributes, [name]) ?? []);
  return names.every((name) => {
    const values = unreadable.has(name) ? [] : (attributes.get(name) ?? []);
    return values.length > 0 && values.every((value) => /^(?:true|1|yes)$/i.test(value.trim()));
  });
}

/** Whoever typed in another person's address would get that person's `sub`. */
function refuseEmailAsId(userId: string, { attributes }: Assertion, config: SamlConfig): void {
  const plain = (text: string): string => text.trim().toLowerCase();
  const addresses = [config.emailAttr, ...USUAL_NAMES.email.map((name) => usualName(attributes, [name]))]
    .flatMap((name) => valuesOf(attributes, name))
    .map(plain);
  // With no email attribute, the flag can only be about the id.
  if (addresses.length > 0 ? !addresses.includes(plain(userId)) : !userId.includes('@')) return;
  throw new Failure(
    'refused',
    'saml_unverified_user_id',
    "the user's id is an email that the IdP has not verified; send a NameID, or set a userIDAttr, that people cannot choose",
    {
      fields: { expected: 'a verified address', received: userId },
      advice: 'Confirm your email address at your sign-in provider, then sign in again.',
    },
  );
}

/** An attribute that the config names is the only source of its value. */
export function personOf(assertion: Assertion, config: SamlConfig): Person {
  const { attributes, logins } = assertion;
  const first = (name: string | undefined): string | undefined => valuesOf(attributes, name)[0];
  const usual = (names: string[]): string | undefined =>
    first(usualName(attributes, names, (name) => first(name) !== undefined));

  const email = emailOf(assertion, config);
  const userId = userIdOf(assertion, config);
  const vouched = vouchesForEmail(assertion, config);
  if (!vouched) refuseEmailAsId(userId, assertion, config);
  const classRefs = logins.flatMap(({ classRef }) => classRef ?? []);
  return {
    userId,
    name: config.usernameAttr ? first(config.usernameAttr) : (usual(USUAL_NAMES.name) ?? email),
    username: readable(assertion, config.preferredUsernameAttr),
    email,
    emailVerified: email === undefined ? undefined : vouched,
    authMethods: [...new Set([...classRefs, ...valuesOf(attributes, ENTRA.authMethods)])],
  };
}

export function identityOf(
  person: Person,
  { attributes, unreadable }: Assertion,
  { groups, groupsDoubt, incomplete }: Groups,
): Identity {
  const marked = [...unreadable, ...(incomplete === undefined ? [] : [incomplete])].map(
    (name): [string, Json] => [name, [...(attributes.get(name) ?? []), UNREADABLE]],
  );
  return { ...person, groups, groupsDoubt, upstream: Object.fromEntries([...attributes, ...marked]) };
}
