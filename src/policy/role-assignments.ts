import type { RoleAssignment } from './config.ts';
import { quote } from './quote.ts';
import { conditionNeedsGroups, ofRule, type RuleCondition, type RuleMatcher } from './rule-matcher.ts';
import type { Reason } from './decision.ts';

export interface AssignedRoles {
  names: Set<string>;
  ids: Set<string>;
  reasons: Reason[];
}

export function assignRoles(matcher: RuleMatcher, rules: readonly RoleAssignment[]): AssignedRoles {
  const assigned: AssignedRoles = { names: new Set(), ids: new Set(), reasons: [] };
  for (const [index, rule] of rules.entries()) {
    const match = matcher.match(audienceOf(rule));
    assigned.reasons.push(ofRule(match, { within: 'app', path: ['roleAssignments', index] }, grantOf(rule)));
    if (match.outcome !== 'matched') continue;
    if (rule.roleName) assigned.names.add(rule.roleName);
    if (rule.roleId) assigned.ids.add(rule.roleId);
  }
  return assigned;
}

export function assignmentsNeedGroups(rules: readonly RoleAssignment[]): boolean {
  return rules.some((rule) => conditionNeedsGroups(audienceOf(rule)));
}

function audienceOf({ groupName, connector, when }: RoleAssignment): RuleCondition {
  return {
    groups: groupName === undefined || groupName === 'any' ? undefined : [groupName],
    connector,
    when,
  };
}

function grantOf({ roleName, roleId }: RoleAssignment): string {
  if (roleName) return `role ${roleName}`;
  return roleId ? `role id ${quote(roleId)}` : 'no role (null)';
}
