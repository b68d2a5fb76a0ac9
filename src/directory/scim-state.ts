import { keyOf, removalTime, type ScimGroup, type ScimUser, type UserTables } from './tables.ts';
import type { ScimState } from './user.ts';

/** Names are looked up on use, so that renaming or deleting a group of any size is one write. */
export async function groupsById(
  { scimGroups }: UserTables,
  connectorId: string,
  ids: string[],
): Promise<ScimGroup[]> {
  const groups = await Promise.all(ids.map((id) => scimGroups.get(keyOf(connectorId, id))));
  return groups.filter((group) => group !== undefined);
}

export async function scimStateOf(
  tables: UserTables,
  user: ScimUser,
  assertedAt?: number,
): Promise<ScimState> {
  return scimStateIn(await groupsById(tables, user.connectorId, Object.keys(user.groups)), user, assertedAt);
}

/**
 * A removal, a rename or a deletion takes a name only from identities asserted before it: the IdP may
 * still list the group later, as it does for a nested member. A pushed membership holds whatever is
 * asserted, because an assertion that leaves a group out does not say that the person has left it.
 */
export function scimStateIn(groups: ScimGroup[], user: ScimUser, assertedAt = -Infinity): ScimState {
  const member = new Set<string>();
  const kept = new Set<string | undefined>();
  const removed = new Set<string>();
  for (const group of groups) {
    const isMember = user.groups[group.id] === 'member';
    const endedAt = Math.max(
      group.deletedAt ?? -Infinity,
      isMember ? -Infinity : removalTime(user, group.id),
    );
    if (isMember && group.deletedAt === undefined) {
      member.add(group.displayName);
      kept.add(group.displayName).add(group.externalId);
    } else if (endedAt >= assertedAt) {
      removed.add(group.displayName);
      // Entra asserts groups by the object id that it sends here.
      if (group.externalId !== undefined) removed.add(group.externalId);
    }
    for (const { name, until } of group.formerNames) if (until >= assertedAt) removed.add(name);
  }
  const liveStatus = user.active ? 'active' : 'deactivated';
  return {
    id: user.id,
    userName: user.userName,
    status: user.deletedAt === undefined ? liveStatus : 'deleted',
    pushedGroups: { member: [...member], removed: [...removed].filter((name) => !kept.has(name)) },
  };
}
