import { z } from 'zod';
import { flag, list, text } from '../../connectors/kit/fields.ts';
import type { Path, Problem } from '../config/finding.ts';
import { duplicateProblems } from '../config/known-ids.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { conditionField, valueField } from './expression.ts';
import { isReservedClaim } from './reserved-claims.ts';

export const ROLE_NAME = /^[A-Za-z0-9_-]{1,256}$/;

const roleName = (): z.ZodString =>
  z.string().regex(ROLE_NAME, 'this is not a role name; use 1 to 256 of a-z A-Z 0-9 _ -');

const conditionKeys = {
  connector: text().optional().describe('Only for people who sign in through the connector with this id.'),
  when: conditionField().optional().describe('A CEL test over user, upstream, connector and app.'),
};

const roleAssignmentSchema = z
  .object({
    groupName: text().optional().describe('A whole group name, matched exactly; "any" matches everyone.'),
    ...conditionKeys,
    roleName: roleName().nullable().optional().describe('Added to the claim roles; null grants nothing.'),
    roleId: text().nullable().optional().describe('Added to the claim role_ids; null grants nothing.'),
  })
  .refine((rule) => rule.groupName !== undefined || rule.when !== undefined, {
    message: 'this rule does not say whom it is for; add groupName ("any" for everyone) or when',
  })
  .refine((rule) => rule.roleName !== undefined || rule.roleId !== undefined, {
    message: 'this rule has no role; add roleName or roleId',
  })
  .refine((rule) => rule.roleName === undefined || rule.roleId === undefined, {
    message: 'this rule has both roleName and roleId; keep one, or write two rules',
  });

const roleAttributesSchema = z
  .object({
    global: text().optional().describe('The upstream attribute or claim that names the role.'),
    teamPrefix: text()
      .optional()
      .describe('Attributes named this plus a team id give the role in that team.'),
    allowed: z
      .array(roleName())
      .min(1, 'no role is allowed; list the roles that the upstream may give')
      .optional()
      .describe('Any other role refuses the login.'),
    default: roleName().optional().describe('The role of a new user who brings no role attribute.'),
  })
  .refine((keys) => keys.global !== undefined || keys.teamPrefix !== undefined, {
    message: 'roleAttributes names no attribute; add global or teamPrefix',
  })
  .refine((keys) => keys.default === undefined || (keys.allowed?.includes(keys.default) ?? true), {
    path: ['default'],
    message: 'the default role is not in allowed; add it there, or choose another',
  });

const claimsSchema = z.record(z.string(), valueField()).superRefine((claims, context) => {
  for (const name of Object.keys(claims).filter(isReservedClaim)) {
    const message = `the claim "${name}" is reserved and cannot be overridden; choose another name`;
    context.addIssue({ code: 'custom', path: [name], message });
  }
});

/** The keys that OIDC clients and SAML apps share. */
export const appPolicyKeys = {
  labels: z.record(z.string(), z.string()).default({}).describe('What accessRules select this app by.'),
  allowedConnectors: list(text()).describe('The ids of the connectors this app accepts; empty for all.'),
  groupsFilter: z.array(text()).optional().describe('The groups this app is told of; * matches any text.'),
  roleAssignments: list(roleAssignmentSchema).describe('Groups to roles. A user with no role is refused.'),
  roleAttributes: roleAttributesSchema.optional().describe('Roles that the upstream names in attributes.'),
  claims: claimsSchema.default({}).describe('More claims, each a CEL expression.'),
};

const labelPattern = z.string().refine((value) => !(value.startsWith('^') && value.endsWith('$')), {
  message: 'a label value is not a regular expression; use * or a list of values',
});

const appLabelsSchema = z
  .record(z.string(), z.union([labelPattern, z.array(labelPattern)]))
  .superRefine((selector, context) => {
    const refuse = (path: string[], message: string): void =>
      context.addIssue({ code: 'custom', path, message });
    if (Object.keys(selector).length === 0) refuse([], 'this selects no app; write {"*": "*"} for all apps');
    for (const [name, value] of Object.entries(selector)) {
      const values = [value].flat();
      if (values.length === 0) refuse([name], 'this list matches no app; give at least one value');
      else if (name.includes('*') && (name !== '*' || !values.includes('*'))) {
        refuse([name], 'a label name takes no wildcard; name the label, or write {"*": "*"} for all apps');
      }
    }
  });

const appSelector = z.object({
  appLabels: appLabelsSchema.describe('Every label must match its value, or one of its values.'),
});

const accessRuleSchema = z
  .object({
    name: text().describe('Names the rule in logs and explanations.'),
    groups: z
      .array(text())
      .min(1, 'this list matches nobody; name a group, or leave groups out for everyone')
      .optional()
      .describe('For members of any of these groups.'),
    ...conditionKeys,
    allow: appSelector.optional().describe('The apps that this rule opens.'),
    deny: appSelector.optional().describe('The apps that this rule closes, whatever other rules allow.'),
    requireMFA: flag().describe('Demand a second factor for the apps in allow, or for all without allow.'),
  })
  .refine((rule) => rule.allow !== undefined || rule.deny !== undefined || rule.requireMFA, {
    message: 'this rule does nothing; add allow, deny or requireMFA',
  })
  .refine((rule) => !rule.requireMFA || rule.allow !== undefined || rule.deny === undefined, {
    path: ['requireMFA'],
    message: 'a second factor does not lift a deny; move requireMFA to a rule with allow',
  });

export const accessRulesSection = list(accessRuleSchema).describe(
  'Who may open which app. Once there is a rule, an app needs a matching allow, and any matching deny wins.',
);

export type AccessRule = z.output<typeof accessRuleSchema>;
export type AppSelector = z.output<typeof appSelector>;
export type RoleAssignment = z.output<typeof roleAssignmentSchema>;
export type RoleAttributes = z.output<typeof roleAttributesSchema>;
export type AppPolicy = z.output<z.ZodObject<typeof appPolicyKeys>>;

/** An app of either protocol, and where it stands in the config. */
export interface PlacedApp {
  app: AppPolicy;
  path: Path;
}

export function duplicateRuleProblems(accessRules: AccessRule[]): Generator<Problem> {
  return duplicateProblems(
    'rule',
    accessRules.map(({ name }, index) => [name, ['accessRules', index, 'name']]),
  );
}

export const policyTraits: KeyTraits = {
  rulePlaces: [/^accessRules\[\]|\.roleAssignments\[\]|\.roleAttributes(?:$|\.)/],
  neverBlank: ['accessRules'],
  ruleKeys: [
    'accessRules',
    'appLabels',
    'defaultMFAChain',
    'requireMFA',
    'roleAssignments',
    'roleAttributes',
    'roleId',
    'roleName',
  ],
  ruleHomes: ['accessRules', 'roleAssignments', 'mfa'],
  guardKeys: ['allowedConnectors', 'groupsFilter', 'labels', 'mfa', 'mfaChain'],
  groupKeys: ['groupName', 'groups'],
  advice: [['accessRules[].groupname', 'an access rule calls it groups']],
};

/** For a list whose entries take `appPolicyKeys`. */
export const appPolicyTraits = (apps: string): KeyTraits => ({
  selectorPlaces: [new RegExp(`^${apps}\\[\\]\\.labels$`)],
  neverBlank: ['groupsFilter', 'labels', 'roleAssignments', 'roleAttributes'].map(
    (key) => `${apps}[].${key}`,
  ),
  advice: [
    [`${apps}[].roleAssignments[].group`, 'write groupName'],
    [`${apps}[].roleAssignments[].groups`, 'write one rule for each group, with groupName'],
    [`${apps}[].roleAssignments[].role`, 'write roleName'],
    [`${apps}[].roleAssignments[].roles`, 'write one rule for each role, with roleName'],
  ],
});
