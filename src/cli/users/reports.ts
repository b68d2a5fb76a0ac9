import type { Fields } from '../../../connectors/services.ts';
import type { ListedPerson, RosterEntry } from '../../directory/roster.ts';
import { counted, tableLines } from '../terminal.ts';

export function listLines(users: RosterEntry[]): string[] {
  const rows = users.map(({ connector, userId, email, scimUserName, status, lastLoginAt }) => [
    connector,
    userId ?? '-',
    email ?? scimUserName ?? '-',
    status,
    lastLoginAt?.replace(/\.\d+/, '') ?? 'never',
  ]);
  const table = tableLines([['CONNECTOR', 'ID', 'EMAIL', 'STATUS', 'LAST LOGIN'], ...rows]);
  return [...(rows.length > 0 ? [...table, ''] : []), counted(rows.length, 'user')];
}

/** The shape that `users show --json` prints. */
export function detailsOf(listed: ListedPerson): Fields {
  if (listed.kind !== 'user') return { ...listed.entry };
  const { identity, attributeRoles, scim, truncated } = listed.user;
  const { username, emailVerified, groups, authMethods, upstream } = identity;
  return {
    ...listed.entry,
    username,
    emailVerified,
    groups,
    scimGroups: scim?.pushedGroups.member,
    scimRemovedGroups: scim?.pushedGroups.removed,
    attributeRoles,
    authMethods,
    upstream,
    truncated,
  };
}
