import { Failure } from '../../failure.ts';
import { isObject, type JsonObject, textOf } from '../openid/json.ts';
import type { Json } from '../../services.ts';
import { badGraphReply, type Graph, GRAPH_PERMISSION, missingPermission } from './client.ts';

const IDS_PER_CALL = 1000;
const GROUP_TYPE = '#microsoft.graph.group';
const READ_GROUPS = 'GroupMember.Read.All';

export interface GroupQuery {
  /** `/me` or `/users/<id>` */
  user: string;
  /** What lets us read that user. */
  userPermission: string;
  format: 'id' | 'name';
  onlySecurityGroups: boolean;
}

interface Group {
  id: string;
  name: string | undefined;
}

function idOf(value: Json | undefined): string {
  const id = textOf(value);
  if (!id) throw badGraphReply('lists a group without an id');
  return id;
}

function objectOf(entry: Json): JsonObject {
  if (!isObject(entry)) throw badGraphReply('lists something that is no directory object');
  return entry;
}

const groupOf = (entry: JsonObject): Group => ({ id: idOf(entry.id), name: textOf(entry.displayName) });

/** Without permission Graph still answers 200, with null for all but the id. */
function nameOf({ name }: Group): string {
  if (name === undefined) throw missingPermission('Graph hides the names of groups', READ_GROUPS);
  return name;
}

const permissionsFor = ({ userPermission }: GroupQuery): string => `${userPermission} and ${READ_GROUPS}`;

/** The paged listing. It has no size limit, and gives names without Directory.Read.All. */
async function listGroups(graph: Graph, query: GroupQuery): Promise<Group[]> {
  const path = `${query.user}/transitiveMemberOf?$select=id,displayName,securityEnabled&$top=999`;
  const entries = (await graph.list({ path, permission: permissionsFor(query) })).map(objectOf);
  const groups = entries.filter((entry) => entry['@odata.type'] === GROUP_TYPE);
  if (!query.onlySecurityGroups) return groups.map(groupOf);
  if (groups.some(({ securityEnabled }) => typeof securityEnabled !== 'boolean')) {
    throw missingPermission('Graph hides which groups are security groups', READ_GROUPS);
  }
  return groups.filter(({ securityEnabled }) => securityEnabled).map(groupOf);
}

async function groupsByIds(graph: Graph, ids: string[]): Promise<Group[]> {
  const groups: Group[] = [];
  for (let start = 0; start < ids.length; start += IDS_PER_CALL) {
    const body = { ids: ids.slice(start, start + IDS_PER_CALL), types: ['group'] };
    const entries = await graph.list({
      path: '/directoryObjects/getByIds',
      body,
      permission: 'Directory.Read.All',
    });
    groups.push(...entries.map(objectOf).map(groupOf));
  }
  return groups;
}

/** An id that Graph does not know as a group, such as a directory role's, has no name and is dropped. */
export async function groupNames(graph: Graph, query: GroupQuery, ids: string[]): Promise<string[]> {
  const groups = await groupsByIds(graph, ids).catch(async (error: unknown) => {
    if (!(error instanceof Failure && error.code === GRAPH_PERMISSION)) throw error;
    const wanted = new Set(ids);
    return (await listGroups(graph, query)).filter(({ id }) => wanted.has(id));
  });
  graph.note('group names read from Graph', { ids: ids.length, named: groups.length });
  return groups.map(nameOf);
}

/** All groups of a user, nested ones included. */
export async function memberGroups(graph: Graph, query: GroupQuery): Promise<string[]> {
  const { user, format, onlySecurityGroups } = query;
  let ids: string[];
  try {
    const body = { securityEnabledOnly: onlySecurityGroups };
    ids = (
      await graph.list({ path: `${user}/getMemberGroups`, body, permission: permissionsFor(query) })
    ).map(idOf);
  } catch (error) {
    if (!(error instanceof Failure && error.fields.error === 'Directory_ResultSizeLimitExceeded'))
      throw error;
    const groups = await listGroups(graph, query);
    graph.note('groups listed by Graph', { count: groups.length });
    return groups.map(format === 'name' ? nameOf : ({ id }) => id);
  }
  graph.note('groups read from Graph', { count: ids.length });
  return format === 'name' ? groupNames(graph, query, ids) : ids;
}
