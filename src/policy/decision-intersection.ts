import { isDeepStrictEqual } from 'node:util';
import type { Json } from '../../connectors/services.ts';
import type { PolicyApp } from './decide.ts';
import type { Allowed } from './decision.ts';
import { hasRoleRules } from './roles.ts';

export interface AllowedAtApp {
  app: PolicyApp;
  decision: Allowed;
}

type Claims = Record<string, Json>;

const ROLE_CLAIMS = ['roles', 'role_ids', 'team_roles'];

function commonItems([first = [], ...others]: string[][]): string[] {
  const sets = others.map((list) => new Set(list));
  return first.filter((item) => sets.every((set) => set.has(item)));
}

function commonEntries([first = {}, ...others]: Claims[]): Claims {
  return Object.fromEntries(
    Object.entries(first).filter(([name, value]) =>
      others.every((other) => isDeepStrictEqual(other[name], value)),
    ),
  );
}

/**
 * What one token may say to several apps. An app that has no rules for roles, or none for claims, has no
 * say in those, so a helper without rules carries what the app behind it gives.
 */
export function intersectDecisions(client: AllowedAtApp, peers: AllowedAtApp[]): Allowed {
  if (peers.length === 0) return client.decision;
  const all = [client, ...peers];
  const onRoles = all.filter(({ app }) => hasRoleRules(app)).map(({ decision }) => decision);
  const onClaims = all
    .filter(({ app }) => Object.keys(app.claims).length > 0)
    .map(({ decision }) => decision);

  const roles = commonItems(onRoles.map((decision) => decision.roles));
  const roleClaims = {
    roles,
    role_ids: commonItems(onRoles.map(({ claims }) => (claims.role_ids ?? []) as string[])),
    team_roles: commonEntries(onRoles.map(({ claims }) => (claims.team_roles ?? {}) as Claims)),
  };
  const custom = Object.entries(commonEntries(onClaims.map(({ claims }) => claims)));
  return {
    ...client.decision,
    roles,
    groups: commonItems(all.map(({ decision }) => decision.groups)),
    claims: Object.fromEntries([
      ...custom.filter(([name]) => !ROLE_CLAIMS.includes(name)),
      ...Object.entries(roleClaims).filter(([, held]) => Object.keys(held).length > 0),
    ]),
  };
}
