import type { Identity } from '../../connectors/connector.ts';
import type { Json } from '../../connectors/services.ts';
import type { UnknownClaim } from './unknown-claims.ts';

/** What `roleAttributes` last gave a user for one app. */
export type AttributeRoles = { global: string } | { teams: Record<string, string> };

/** What the store knows of a user that bears on a decision. */
export interface KnownUser {
  disabled: boolean;
  /** By app id. */
  attributeRoles: Record<string, AttributeRoles>;
  /** The ids of the apps whose `attributeRoles` the upstream gave later than this identity. */
  newerRolesAt?: string[];
  /** What SCIM has said: groups to add to the upstream's, and groups to take out of them. */
  pushedGroups: { member: string[]; removed: string[] };
}

export interface Applicant {
  identity: Identity;
  connector: { id: string; jitProvisioning: boolean; emailDomains?: readonly string[] };
  /** Undefined for someone who has never signed in and was not provisioned. */
  user: KnownUser | undefined;
  /** Set when someone is blocked by an address, and this may be them. Says why. */
  blockDoubt?: string;
  /** The person passed one of our own second factors in this login. */
  secondFactor: boolean;
}

/** How one rule or check bore on the decision. */
export interface Reason {
  /** Where the rule stands: under the app's own entry, or from the top of the config. */
  rule?: { within: 'app' | 'config'; path: (string | number)[] };
  outcome: 'matched' | 'not_matched' | 'failed';
  text: string;
  /** What the rule looked for and did not find. */
  missing?: { groups?: string[]; attribute?: string; attributePrefix?: string };
  /** What it failed for want of. */
  unknown?: UnknownClaim;
}

export interface Allowed {
  allowed: true;
  roles: string[];
  /** The groups that the app may see. */
  groups: string[];
  /** `roles`, `role_ids`, `team_roles` and the app's own `claims`; in every token whatever the scopes. */
  claims: Record<string, Json>;
  /** The claim `email_verified`. False for an address outside the connector's `emailDomains`. */
  emailVerified: boolean | undefined;
  /** To store for this app, when it has `roleAttributes`. */
  attributeRoles?: AttributeRoles;
  /** The identity named those roles itself: they are not the stored ones, or the default. */
  rolesAsserted?: boolean;
  reasons: Reason[];
}

export interface Refused {
  allowed: false;
  /** Logged as `cause`. Only `mfa_required` can be cured within the login. */
  code:
    | 'user_disabled'
    | 'not_provisioned'
    | 'connector_not_allowed'
    | 'access_denied'
    | 'no_allow_rule'
    | UnknownClaim['code']
    | 'no_role'
    | 'bad_role_attribute'
    | 'expression_failed'
    | 'mfa_required';
  message: string;
  /** The rule or check that could not be decided, and might have let the person in. Without one, this is a verdict. */
  undecided?: Reason;
  reasons: Reason[];
}

/** What one step of the decision holds against the person. */
export type RefusalCause = Pick<Refused, 'code' | 'message' | 'undecided'>;

export type Decision = Allowed | Refused;
