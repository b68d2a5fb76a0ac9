import type { Json } from '../../connectors/services.ts';
import type { AppPolicy } from './config.ts';
import type { RuleMatcher } from './rule-matcher.ts';
import type { Applicant, AttributeRoles, RefusalCause, Reason } from './decision.ts';
import { assignRoles } from './role-assignments.ts';
import { readRoleAttributes } from './role-attributes.ts';

export interface Roles {
  names: string[];
  /** `roles`, `role_ids` and `team_roles`, each left out when empty. */
  claims: Record<string, Json>;
  fromAttributes: AttributeRoles | undefined;
  asserted: boolean | undefined;
  objection: RefusalCause | undefined;
  reasons: Reason[];
}

export const hasRoleRules = ({ roleAssignments, roleAttributes }: AppPolicy): boolean =>
  roleAssignments.length > 0 || roleAttributes !== undefined;

/** Merges what `roleAssignments` and `roleAttributes` give. */
export function gatherRoles(
  matcher: RuleMatcher,
  applicant: Applicant,
  app: AppPolicy & { id: string },
): Roles {
  const { names, ids, reasons } = assignRoles(matcher, app.roleAssignments);
  const attributes = app.roleAttributes && readRoleAttributes(applicant, app.id, app.roleAttributes);
  const fromAttributes = attributes?.roles;
  if (attributes) reasons.push(attributes.reason);
  if (fromAttributes && 'global' in fromAttributes) names.add(fromAttributes.global);

  const claims: Record<string, Json> = {};
  if (names.size > 0) claims.roles = [...names];
  if (ids.size > 0) claims.role_ids = [...ids];
  if (fromAttributes && 'teams' in fromAttributes) claims.team_roles = fromAttributes.teams;

  const roleless = hasRoleRules(app) && Object.keys(claims).length === 0;
  const objection = attributes?.objection ?? (roleless ? noRole(reasons) : undefined);
  return { names: [...names], claims, fromAttributes, asserted: attributes?.asserted, objection, reasons };
}

function noRole(reasons: Reason[]): RefusalCause {
  const telling = reasons.find(
    ({ outcome, missing }) => outcome === 'failed' || (missing && !missing.groups),
  );
  const message = 'no rule gives this user a role in this app';
  const undecided = reasons.find(({ outcome }) => outcome === 'failed');
  return { code: 'no_role', message: telling ? `${message}; ${telling.text}` : message, undecided };
}
