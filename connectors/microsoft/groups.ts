import type { Identity } from '../connector.ts';
import { Failure } from '../failure.ts';
import { type Graph, GRAPH_PERMISSION } from '../kit/graph/client.ts';
import { groupNames, type GroupQuery, memberGroups } from '../kit/graph/groups.ts';
import { groupsIn, isLeftOut } from '../kit/openid/claim-values.ts';
import type { JsonObject } from '../kit/openid/json.ts';
import { notInGroups } from '../kit/openid/allowed-groups.ts';
import { GUID } from '../kit/openid/entra-tenants.ts';
import { NO_ID_TOKEN } from '../kit/openid/relying-party.ts';
import type { Logger } from '../services.ts';
import type { MicrosoftConfig } from './schema.ts';

type Groups = Pick<Identity, 'groups' | 'groupsDoubt'>;

const lacksIdToken = (claims: JsonObject): boolean => claims.iss === undefined;

async function directoryGroups(config: MicrosoftConfig, graph: Graph, claims: JsonObject): Promise<string[]> {
  const fromToken = config.groupSource === 'token';
  const query: GroupQuery = {
    user: '/me',
    userPermission: 'User.Read',
    format: config.groupNameFormat ?? (fromToken ? 'id' : 'name'),
    onlySecurityGroups: config.onlySecurityGroups,
  };
  if (!fromToken || lacksIdToken(claims) || isLeftOut(claims, 'groups')) return memberGroups(graph, query);
  const listed = groupsIn(claims, 'groups');
  if (query.format === 'id') return listed;
  // A tenant can have Entra put names in the token for some groups.
  const ids = listed.filter((group) => GUID.test(group));
  return [...listed.filter((group) => !GUID.test(group)), ...(await groupNames(graph, query, ids))];
}

async function allGroups(
  config: MicrosoftConfig,
  graph: Graph,
  claims: JsonObject,
  log: Logger,
): Promise<Groups> {
  const claim = config.claimMapping.groups;
  if (lacksIdToken(claims) && (claim || config.groupSource === 'token'))
    return { groups: await directoryGroups(config, graph, claims), groupsDoubt: NO_ID_TOKEN };
  if (!claim) return { groups: await directoryGroups(config, graph, claims) };
  const mapped = groupsIn(claims, claim);
  try {
    return { groups: [...(await directoryGroups(config, graph, claims)), ...mapped] };
  } catch (error) {
    const lacksPermission = error instanceof Failure && error.code === GRAPH_PERMISSION;
    if (!lacksPermission || isLeftOut(claims, claim) || config.groupSource === 'token') throw error;
    const fields = { claim, detail: error.message };
    log.warn('the groups come from the mapped claim alone', fields);
    graph.note('the groups come from the mapped claim alone', fields);
    return { groups: mapped, groupsDoubt: `${error.message}, or set groupSource: token` };
  }
}

/** Undefined `graph` is for personal accounts, which have no groups. Throws unless `groups` admits the user. */
export async function admittedGroups(
  config: MicrosoftConfig,
  graph: Graph | undefined,
  claims: JsonObject,
  log: Logger,
): Promise<Groups> {
  const { groups, groupsDoubt }: Groups = graph
    ? await allGroups(config, graph, claims, log)
    : { groups: [] };
  const held = [...new Set(groups)];
  if (config.groups.length === 0) return { groups: held, groupsDoubt };
  const matches = held.filter((group) => config.groups.includes(group));
  if (matches.length === 0) throw notInGroups(config.groups, held, groupsDoubt);
  return { groups: config.useGroupsAsWhitelist ? matches : held, groupsDoubt };
}
