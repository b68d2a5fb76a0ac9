import { Failure } from '../../connectors/failure.ts';
import type { Json } from '../../connectors/services.ts';
import { quote } from '../policy/quote.ts';
import type { NameIdKind, SamlApp } from './config.ts';
import type { Allowed, Applicant } from '../policy/decision.ts';
import { valueVariables } from '../policy/expression.ts';
import { effectiveGroups } from '../policy/groups.ts';
import type { MfaPolicy } from '../policy/second-factor.ts';
import { isEmailProven, isWithheld, withoutEmail } from './email-trust.ts';
import { chooseClass, classesOf } from './authn-context.ts';
import type { WantedContext } from './authn-context.ts';
import { evaluate, textValues } from './expression-values.ts';
import { defaultKind, nameIdOf } from './name-id.ts';
import type { Pseudonyms } from './name-id.ts';
import { UPN, upnOf } from './upstream-values.ts';

/** Everything that an assertion says of a person. */
export type Asserted = {
  nameID: { format: string; value: string };
  authnContextClassRef: string;
  attributes: Record<string, string[]>;
};

interface AssertionQuestion {
  app: SamlApp;
  applicant: Applicant;
  decision: Allowed;
  policy: MfaPolicy;
  /** What the app's request or metadata asked for. */
  asked?: { kind: NameIdKind; context?: WantedContext | undefined };
  pseudonyms?: Pseudonyms;
}

const EMAIL = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress';
const NAME = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name';
const USERNAME = 'http://schemas.microsoft.com/ws/2008/06/identity/claims/windowsaccountname';
const GROUPS = 'http://schemas.xmlsoap.org/claims/Group';
const MAIL = 'urn:oid:0.9.2342.19200300.100.1.3';
const UID = 'urn:oid:0.9.2342.19200300.100.1.1';
const ROLES = 'urn:oid:1.3.6.1.4.1.5923.1.1.1.1';

export const FRIENDLY_NAMES: ReadonlyMap<string, string> = new Map([
  [MAIL, 'mail'],
  [UID, 'uid'],
  [ROLES, 'eduPersonAffiliation'],
]);

/** For an explanation, which has neither the secret nor a session to derive them from. */
const DESCRIBED: Pseudonyms = {
  persistent: '(opaque, always the same for this user and app)',
  transient: '(opaque, new in each session)',
};

type Entry = [name: string, value: Json | undefined];

function defaultAttributes({ app, applicant, decision }: AssertionQuestion): Entry[] {
  const { identity } = applicant;
  return [
    [EMAIL, identity.email],
    [NAME, identity.name],
    [USERNAME, identity.username],
    [UPN, upnOf(identity) ?? (isEmailProven(applicant, app) ? identity.email : undefined)],
    [GROUPS, decision.groups],
    [UID, identity.userId],
    [ROLES, decision.roles],
  ];
}

/** What an OIDC client would find in claims. Checked role attributes go on under the names they came in. */
function policyAttributes({ app, decision }: AssertionQuestion): Entry[] {
  const { roles: _roles, team_roles: _teamRoles, ...claims } = decision.claims;
  const entries: Entry[] = Object.entries(claims);
  const { global, teamPrefix } = app.roleAttributes ?? {};
  const roles = decision.attributeRoles;
  if (roles && 'global' in roles && global) entries.push([global, roles.global]);
  if (roles && 'teams' in roles && teamPrefix) {
    for (const [team, role] of Object.entries(roles.teams)) entries.push([teamPrefix + team, role]);
  }
  return entries;
}

/** An expression that needs a withheld email gives no value, so that nothing is built on that either. */
function computedAttributes({ app, applicant, decision }: AssertionQuestion): Entry[] {
  const { email } = applicant.identity;
  const withheld = email !== undefined && isWithheld(applicant, app, email);
  const variables = valueVariables(applicant, app, decision.roles);
  const blind = withheld && valueVariables(withoutEmail(applicant), app, decision.roles);
  return Object.entries(app.attributes).map(([name, expression]) => {
    if (!expression) return [name, null];
    const result = blind && expression.evaluate(blind);
    if (result && 'value' in result) return [name, result.value];
    // If it fails with the email too, that is a fault.
    const value = evaluate(`attribute ${quote(name)}`, expression, variables);
    return [name, withheld ? null : value];
  });
}

function attributesOf(question: AssertionQuestion): Asserted['attributes'] {
  const { app, applicant } = question;
  const latest = new Map([
    ...(app.defaultAttributes ? defaultAttributes(question) : []),
    ...policyAttributes(question),
    ...computedAttributes(question),
  ]);
  // An app whose email is replaced or removed must not get the original under its other name.
  if (app.defaultAttributes && !latest.has(MAIL)) latest.set(MAIL, latest.get(EMAIL));
  const groups = effectiveGroups(applicant);
  // Groups may be named like addresses, and an app's own deny may look for one.
  const isGroup = (name: string, text: string): boolean =>
    groups.has(text) && (name === GROUPS || (app.attributes[name] ?? app.claims[name])?.readsGroups === true);
  const lists = [...latest].map(([name, value]): [string, string[]] => [
    name,
    textValues(value).filter((text) => isGroup(name, text) || !isWithheld(applicant, app, text)),
  ]);
  return Object.fromEntries(lists.filter(([, values]) => values.length > 0));
}

/** Whether the connector must load groups for this app's assertion. */
export function assertsGroups(app: SamlApp): boolean {
  const expressions = [app.nameID, app.authnContextClassRef, ...Object.values(app.attributes)];
  const byDefault = app.defaultAttributes && app.attributes[GROUPS] === undefined;
  return byDefault || expressions.some((expression) => expression?.readsGroups);
}

/** Pure. Throws a `refused` Failure when the app cannot be told what it needs. */
export function assertedTo(question: AssertionQuestion): Asserted {
  const { app, applicant, decision, policy, asked, pseudonyms = DESCRIBED } = question;
  const { roles } = decision;
  const variables = valueVariables(applicant, app, roles);
  const stated = app.authnContextClassRef
    ? textValues(evaluate('authnContextClassRef', app.authnContextClassRef, variables))
    : [];
  const notUri = stated.find((name) => !URL.canParse(name));
  if (notUri !== undefined) {
    const detail = `authnContextClassRef gave ${quote(notUri)}, which is not a URI`;
    throw new Failure('refused', 'expression_failed', detail);
  }
  const held = [...stated, ...classesOf(applicant, policy)];
  return {
    nameID: nameIdOf({ app, applicant, roles, kind: asked?.kind ?? defaultKind(app), pseudonyms }),
    authnContextClassRef: chooseClass(held, asked?.context, policy),
    attributes: attributesOf(question),
  };
}
