import type { Path, Problem } from '../finding.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';
import { oneOf } from '../suggest.ts';
import { appsOf, type Evidence, warning } from './draft.ts';

interface Supplier {
  id: string;
  /** Undefined while the connector's own keys have mistakes. */
  supplies(group: string): boolean | undefined;
}

interface GroupRule {
  path: Path;
  groups: string[];
  connector: string | undefined;
  /** Only a rule that gives something can be abused through a look-alike group. */
  grants: boolean;
}

function suppliersOf({ draft, facts }: Evidence): Supplier[] {
  const suppliers = draft.connectors.map(({ id, scim }, index): Supplier => ({
    id,
    supplies: () => scim !== undefined || facts[index]?.deliversGroups,
  }));
  if (!draft.enablePasswordDB) return suppliers;
  const localGroups = new Set(draft.staticPasswords.flatMap(({ groups }) => groups));
  return [...suppliers, { id: LOCAL_CONNECTOR, supplies: (group) => localGroups.has(group) }];
}

function* groupProblems({ path, groups, connector, grants }: GroupRule, all: Supplier[]): Generator<Problem> {
  const usable = all.filter(({ id }) => connector === undefined || id === connector);
  const names = (some: Supplier[]): string => oneOf(some.map(({ id }) => `"${id}"`));
  if (usable.length > 0 && usable.every((one) => groups.every((group) => one.supplies(group) === false))) {
    const onlyLocal = usable.every(({ id }) => id === LOCAL_CONNECTOR);
    yield warning(
      path,
      onlyLocal
        ? 'this rule can never match, as no local account is in such a group; add the group in staticPasswords'
        : `this rule can never match, as no groups come from ${names(usable)}; set insecureEnableGroups (oidc), tenant (microsoft) or groupsAttr (saml)`,
    );
  }
  // The operator writes the local groups, so they are never look-alikes.
  const rivals = usable.filter(
    (one) => one.id !== LOCAL_CONNECTOR && groups.some((group) => one.supplies(group)),
  );
  if (grants && rivals.length > 1) {
    yield warning(
      path,
      `a group of this name could come from ${names(rivals)}; add connector to say whose is meant`,
    );
  }
}

export function* groupRuleProblems(evidence: Evidence): Generator<Problem> {
  const { draft } = evidence;
  const suppliers = suppliersOf(evidence);
  const ownGroups = new Set(draft.staticClients.flatMap((client) => client.clientCredentialsClaims.groups));
  for (const { app, path } of appsOf(draft)) {
    const { allowedConnectors: allowed } = app;
    const usable = suppliers.filter(({ id }) => allowed.length === 0 || allowed.includes(id));
    for (const [index, { groupName, connector, roleName, roleId }] of app.roleAssignments.entries()) {
      const place = [...path, 'roleAssignments', index];
      if (suppliers.some(({ id }) => id === connector) && !usable.some(({ id }) => id === connector)) {
        const fix = 'add it to allowedConnectors, or remove the rule';
        yield warning(
          [...place, 'connector'],
          `this rule can never match, as the app does not allow "${connector}"; ${fix}`,
        );
      }
      if (groupName === undefined || groupName === 'any' || ownGroups.has(groupName)) continue;
      if (/^(?:any|\*)$/i.test(groupName)) {
        const message = `this matches only a group named "${groupName}"; write any, in lower case, for everyone`;
        yield warning([...place, 'groupName'], message);
        continue;
      }
      const grants = Boolean(roleName ?? roleId);
      yield* groupProblems({ path: [...place, 'groupName'], groups: [groupName], connector, grants }, usable);
    }
  }
  for (const [index, { groups = [], connector, allow }] of draft.accessRules.entries()) {
    if (
      groups.length === 0 ||
      groups.some((group) => group === 'any' || group === '*' || ownGroups.has(group))
    )
      continue;
    const path = ['accessRules', index, 'groups'];
    const literal = groups.find((group) => /^any$|\*/i.test(group));
    if (literal) {
      const fix = 'write any, in lower case, for everyone, or test user.groups in when';
      yield warning(path, `this matches only a group named "${literal}"; ${fix}`);
    }
    yield* groupProblems({ path, groups, connector, grants: allow !== undefined }, suppliers);
  }
}
