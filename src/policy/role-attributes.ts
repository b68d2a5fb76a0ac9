import type { Json } from '../../connectors/services.ts';
import { ROLE_NAME, type RoleAttributes } from './config.ts';
import type { Applicant, AttributeRoles, RefusalCause, Reason } from './decision.ts';
import { quote } from './quote.ts';
import { unknownClaim } from './unknown-claims.ts';

const MAX_TEAMS = 1000;
const MAX_TEAM_ID_LENGTH = 128;
const MAX_QUOTED_LENGTH = 80;

export interface AttributeOutcome {
  roles?: AttributeRoles;
  /** The identity named them. */
  asserted?: boolean;
  objection?: RefusalCause;
  reason: Reason;
}

const rule: Reason['rule'] = { within: 'app', path: ['roleAttributes'] };

/** The upstream's latest word, whether it came with this identity or is stored; failing that the default. */
export function readRoleAttributes(
  applicant: Applicant,
  appId: string,
  keys: RoleAttributes,
): AttributeOutcome {
  const sent = sentRoles(applicant.identity.upstream, keys);
  if (typeof sent === 'string') return refuse(sent);
  const { attributeRoles: byApp = {}, newerRolesAt = [] } = applicant.user ?? {};
  const stored = Object.hasOwn(byApp, appId) ? byApp[appId] : undefined;
  const isOutdated =
    applicant.identity.carriedOver?.some(
      (name) => name === keys.global || teamIn(name, keys) !== undefined,
    ) ?? newerRolesAt.includes(appId);
  if (stored && isOutdated) return accept(stored, "from the upstream's latest word", keys);
  if (sent) return { ...accept(sent, 'from the attributes', keys), asserted: true };

  const names = [keys.global, keys.teamPrefix && `${keys.teamPrefix}*`].flatMap((name) => name ?? []);
  const absence = `no role in attribute ${names.map(quote).join(' or ')}`;
  // What was withheld may be a demotion.
  const unknown = unknownClaim(applicant.identity, `the role in ${names.map(quote).join(' or ')}`);
  if (unknown) return refuse(unknown.text, unknown);
  const fallback = stored ?? (keys.default === undefined ? undefined : { global: keys.default });
  const origin = stored ? 'kept from an earlier login' : 'by default';
  const outcome: AttributeOutcome = fallback
    ? accept(fallback, `${origin} (${absence})`, keys)
    : { reason: { rule, outcome: 'not_matched', text: absence } };
  outcome.reason.missing = { attribute: keys.global, attributePrefix: keys.teamPrefix };
  return outcome;
}

const teamIn = (name: string, { teamPrefix }: RoleAttributes): string | undefined =>
  teamPrefix && name.startsWith(teamPrefix) ? name.slice(teamPrefix.length) : undefined;

/** A string says what is wrong with the attributes. */
function sentRoles(
  upstream: Record<string, Json>,
  keys: RoleAttributes,
): AttributeRoles | string | undefined {
  let global: string | undefined;
  const teams = new Map<string, string>();
  for (const [name, value] of Object.entries(upstream)) {
    const team = teamIn(name, keys);
    if (name !== keys.global && team === undefined) continue;

    const last = (Array.isArray(value) ? value.at(-1) : value) ?? '';
    if (typeof last !== 'string') return `attribute ${excerpt(name)} is not text`;
    const role = last.trim();
    if (role === '' || role === 'null') continue;

    if (name === keys.global) global = role;
    else if (team && team !== '__proto__' && team.length <= MAX_TEAM_ID_LENGTH) teams.set(team, role);
    else return `attribute ${excerpt(name)} does not end in a usable team id`;
  }
  if (teams.size === 0) return global === undefined ? undefined : { global };
  if (global !== undefined) return 'the upstream sent both a global role and a team role';
  if (teams.size > MAX_TEAMS) return `the upstream sent roles for more than ${MAX_TEAMS} teams`;
  return { teams: Object.fromEntries(teams) };
}

function accept(roles: AttributeRoles, origin: string, { allowed }: RoleAttributes): AttributeOutcome {
  const names = 'global' in roles ? [roles.global] : Object.values(roles.teams);
  const bad = names.find((name) => (allowed ? !allowed.includes(name) : !ROLE_NAME.test(name)));
  if (bad !== undefined) {
    const fault = allowed ? `not one of ${allowed.join(', ')}` : 'not a role name';
    return refuse(`role ${excerpt(bad)}, ${origin}, is ${fault}`);
  }
  const given = 'global' in roles ? `role ${roles.global}` : `team roles ${JSON.stringify(roles.teams)}`;
  return { roles, reason: { rule, outcome: 'matched', text: `${given}: ${origin}` } };
}

function refuse(message: string, unknown?: Reason['unknown']): AttributeOutcome {
  const reason: Reason = { rule, outcome: 'failed', text: message, unknown };
  return { objection: { code: unknown?.code ?? 'bad_role_attribute', message, undecided: reason }, reason };
}

const excerpt = (text: string): string => quote(text.slice(0, MAX_QUOTED_LENGTH));
