import type { Json } from '../../connectors/services.ts';
import type { Applicant } from './decision.ts';
import { doubtAboutEmail, lowerCaseDomain } from './email.ts';
import { effectiveGroups } from './groups.ts';
import { unknownAmong, unknownEmail, type FieldsRead, type UnknownClaim } from './unknown-claims.ts';

export const USER_FIELDS = {
  id: 'string',
  name: 'string',
  username: 'string',
  email: 'string',
  emailVerified: 'bool',
  groups: 'list<string>',
};

/** `user` in an expression. */
export class ExpressionUser {
  readonly id: string;
  readonly name: string | undefined;
  readonly username: string | undefined;
  readonly emailVerified: boolean;
  readonly #email: string | undefined;
  readonly #doubt: string | undefined;
  readonly #needsVerifiedEmail: boolean;

  constructor(
    { identity, connector }: Applicant,
    readonly groups: string[],
    options: { needsVerifiedEmail: boolean },
  ) {
    this.id = identity.userId;
    this.name = identity.name;
    this.username = identity.username;
    this.#doubt = doubtAboutEmail(connector, identity);
    this.emailVerified = this.#doubt === undefined;
    this.#email = identity.email;
    this.#needsVerifiedEmail = options.needsVerifiedEmail;
  }

  /** Fails rather than looking absent, so that a `has(user.email)` guard cannot skip a deny. */
  get email(): string | undefined {
    if (this.#email === undefined || !this.#needsVerifiedEmail) return this.#email;
    if (this.#doubt !== undefined) throw new Error(this.#doubt);
    return lowerCaseDomain(this.#email);
  }
}

export type Variables = {
  user: ExpressionUser;
  upstream: unknown;
  connector: { id: string };
  app: { id: string };
  roles?: string[];
  /** Not declared to CEL, so no expression can reach it. */
  unknownAmong(reads: FieldsRead): UnknownClaim | undefined;
};

/** For `when`, where an address counts only if the connector vouches for it. */
export function conditionVariables(applicant: Applicant, app: { id: string }, groups: string[]): Variables {
  const user = new ExpressionUser(applicant, groups, { needsVerifiedEmail: true });
  const { identity } = applicant;
  return {
    user,
    ...sharedVariables(applicant, app),
    unknownAmong: (reads) => unknownAmong(identity, reads) ?? unknownEmail(identity, reads),
  };
}

/** For claims, attributes and NameIDs, which see the address as the `email` claim carries it. */
export function valueVariables(applicant: Applicant, app: { id: string }, roles: string[]): Variables {
  const groups = [...effectiveGroups(applicant)];
  const user = new ExpressionUser(applicant, groups, { needsVerifiedEmail: false });
  return {
    user,
    roles,
    ...sharedVariables(applicant, app),
    unknownAmong: (reads) => unknownAmong(applicant.identity, reads),
  };
}

function sharedVariables(
  { identity, connector }: Applicant,
  app: { id: string },
): Pick<Variables, 'upstream' | 'connector' | 'app'> {
  return { upstream: toCel(identity.upstream), connector: { id: connector.id }, app: { id: app.id } };
}

/** Objects become Maps, since the library takes a key named `constructor` for the object's type. */
function toCel(value: Json): unknown {
  if (Array.isArray(value)) return value.map(toCel);
  if (typeof value !== 'object' || value === null) return value;
  return new Map(Object.entries(value).map(([key, item]) => [key, toCel(item)]));
}
