import type { Config } from '../../service/config/schema.ts';
import { encodeSubject } from '../../directory/subject.ts';
import { rulesFor } from '../../policy/access-rules.ts';
import type { Allowed } from '../../policy/decision.ts';
import { applicantOf, type StoredUser } from '../../directory/user.ts';
import { decisionFor } from './dry-run.ts';
import { appsOf, connectorsOf, type TargetApp, type TargetConnector } from './targets.ts';

/** One user at one app; an entry of `diff --json`. */
export interface Change {
  sub: string;
  connector: string;
  userId: string;
  email?: string;
  app: string;
  access: 'gained' | 'lost' | 'kept';
  /** Why the new config refuses. */
  cause?: string;
  rolesGained: string[];
  rolesLost: string[];
  /** Set when the user must now give, or no longer has to give, one of our second factors. */
  secondFactor?: 'required' | 'no_longer_required';
}

type Access = { cause: string } | { cause?: undefined; roles: Set<string>; needsSecondFactor: boolean };

/** One config, indexed for many decisions. */
class IndexedConfig {
  readonly apps: Map<string, TargetApp>;
  readonly #connectors: Map<string, TargetConnector>;

  constructor(private readonly config: Config) {
    this.apps = new Map(appsOf(config).map((target) => [target.app.id, target]));
    this.#connectors = new Map(connectorsOf(config).map((connector) => [connector.id, connector]));
  }

  /** Everything that a decision at this app reads from the config. */
  fingerprint(appId: string): string {
    const app = this.apps.get(appId)?.app;
    const { accessRules, mfa, samlProvider } = this.config;
    const connectors = [...this.#connectors.values()].map(({ id, scim, emailDomains }) => [
      id,
      scim !== undefined,
      emailDomains,
    ]);
    const rules = [accessRules.length > 0, rulesFor(app?.labels ?? {}, accessRules)];
    return JSON.stringify([app, connectors, rules, mfa.upstreamMethods, samlProvider?.enabled]);
  }

  accessOf(user: StoredUser, appId: string): Access {
    const target = this.apps.get(appId);
    const connector = this.#connectors.get(user.connectorId);
    if (!target) return { cause: 'app_removed' };
    if (!connector) return { cause: 'connector_removed' };

    const applicant = applicantOf(user, connector);
    const first = decisionFor(this.config, target, applicant);
    const needsSecondFactor = !first.allowed && first.code === 'mfa_required';
    const decision = needsSecondFactor
      ? decisionFor(this.config, target, { ...applicant, secondFactor: true })
      : first;
    return decision.allowed ? { roles: rolesOf(decision), needsSecondFactor } : { cause: decision.code };
  }
}

/** Role names, ids as `id:7` and team roles as `team:1:observer`; a role name has no colon. */
function rolesOf({ roles, claims, attributeRoles }: Allowed): Set<string> {
  const ids = Array.isArray(claims.role_ids) ? claims.role_ids.filter((id) => typeof id === 'string') : [];
  const teams = attributeRoles && 'teams' in attributeRoles ? Object.entries(attributeRoles.teams) : [];
  return new Set([
    ...roles,
    ...ids.map((id) => `id:${id}`),
    ...teams.map(([team, role]) => `team:${team}:${role}`),
  ]);
}

/** Returns what the move from one config to the other changes for a user. */
export function compareConfigs(oldConfig: Config, newConfig: Config): (user: StoredUser) => Change[] {
  const [before, after] = [new IndexedConfig(oldConfig), new IndexedConfig(newConfig)];
  const appIds = [...new Set([...before.apps.keys(), ...after.apps.keys()])];
  const touched = appIds.filter((id) => before.fingerprint(id) !== after.fingerprint(id));
  return (user) =>
    touched.flatMap((app) => {
      const difference = differenceOf(before.accessOf(user, app), after.accessOf(user, app));
      if (!difference) return [];
      const { userId, email } = user.identity;
      return {
        sub: encodeSubject({ userId, connectorId: user.connectorId }),
        connector: user.connectorId,
        userId,
        email,
        app,
        ...difference,
      };
    });
}

type Difference = Omit<Change, 'sub' | 'connector' | 'userId' | 'email' | 'app'>;

function differenceOf(before: Access, after: Access): Difference | undefined {
  if (after.cause !== undefined) {
    if (before.cause !== undefined) return undefined;
    return { access: 'lost', cause: after.cause, rolesGained: [], rolesLost: [...before.roles] };
  }
  const had = before.cause === undefined ? before : { roles: new Set<string>(), needsSecondFactor: false };
  const access = before.cause === undefined ? 'kept' : 'gained';
  const rolesGained = [...after.roles].filter((role) => !had.roles.has(role));
  const rolesLost = [...had.roles].filter((role) => !after.roles.has(role));
  if (had.needsSecondFactor !== after.needsSecondFactor) {
    return {
      access,
      rolesGained,
      rolesLost,
      secondFactor: after.needsSecondFactor ? 'required' : 'no_longer_required',
    };
  }
  if (access === 'kept' && rolesGained.length + rolesLost.length === 0) return undefined;
  return { access, rolesGained, rolesLost };
}
