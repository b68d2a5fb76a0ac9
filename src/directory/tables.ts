import type { Json } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import { homeAddressOf } from './guest-names.ts';
import type { UserRecord } from './user.ts';

/** Someone added by email, until the first person to whom the connector gives that address signs in. */
export interface Invitation {
  connectorId: string;
  email: string;
  disabled: boolean;
  createdAt: number;
  claimedBy?: string;
}

export interface ScimRecord {
  connectorId: string;
  id: string;
  externalId?: string;
  createdAt: number;
  modifiedAt: number;
  /** A deleted record is hidden from SCIM, and kept for what it still takes away. */
  deletedAt?: number;
}

export interface ScimUser extends ScimRecord {
  userName: string;
  active: boolean;
  emails: string[];
  /** The attributes that are only handed back. */
  profile: Record<string, Json>;
  /** By group id. Kept here, so that a change to a large group writes one row a member. */
  groups: Record<string, 'member' | 'removed'>;
  /** By group id. Rows may lack it; `removalTime` then gives a bound. */
  removedAt?: Record<string, number>;
  /** The person this record is about, and what showed it. */
  link?: { userId: string; by: 'id' | 'email' };
  /** Upstream ids that the record named before the IdP renamed it. */
  formerUserIds: string[];
}

export interface ScimGroup extends ScimRecord {
  displayName: string;
  formerNames: { name: string; until: number }[];
}

export interface UserTables {
  users: Table<UserRecord>;
  invitations: Table<Invitation>;
  scimUsers: Table<ScimUser>;
  scimGroups: Table<ScimGroup>;
}

/** Only ASCII, because Unicode's rules would make the Kelvin sign equal to "k". */
export const foldCase = (text: string): string => text.replace(/[A-Z]+/g, (run) => run.toLowerCase());

/** No choice of parts can spell the key of other parts. */
export const keyOf = (...parts: string[]): string => JSON.stringify(parts);

export const tags = {
  connector: (connectorId: string): string => keyOf('connector', connectorId),
  userId: (userId: string): string => keyOf('id', foldCase(userId)),
  email: (email: string): string => keyOf('email', foldCase(email)),
  /** SCIM users, also deleted ones, that may be about the person with this id or email. */
  about: (connectorId: string, text: string): string => keyOf('about', connectorId, foldCase(text)),
  /** SCIM records whose attribute has this value. */
  equal: (connectorId: string, attribute: string, value: string): string =>
    keyOf(attribute, connectorId, value.toLowerCase()),
};

const present = (values: (string | undefined)[]): string[] => [
  ...new Set(values.filter((value): value is string => Boolean(value))),
];

/** The texts by which `tags.about` finds a SCIM user. */
export function namesInIndex({ userName, externalId, link, formerUserIds }: ScimUser): string[] {
  return present([userName, externalId, homeAddressOf(userName), link?.userId, ...formerUserIds]);
}

function scimUserTags(user: ScimUser): string[] {
  const { connectorId, userName, externalId } = user;
  const about = namesInIndex(user).map((text) => tags.about(connectorId, text));
  if (user.deletedAt !== undefined) return present(about);
  return present([
    ...about,
    tags.connector(connectorId),
    tags.equal(connectorId, 'userName', userName),
    externalId && tags.equal(connectorId, 'externalId', externalId),
    ...user.emails.map((email) => tags.equal(connectorId, 'emails', email)),
    ...memberships(user).map((id) => tags.equal(connectorId, 'groups', id)),
  ]);
}

function scimGroupTags({ connectorId, displayName, externalId, deletedAt }: ScimGroup): string[] {
  if (deletedAt !== undefined) return [];
  return present([
    tags.connector(connectorId),
    tags.equal(connectorId, 'displayName', displayName),
    externalId && tags.equal(connectorId, 'externalId', externalId),
  ]);
}

/** The ids of the groups that the user was put in. Some may since have been deleted. */
export function memberships({ groups }: ScimUser): string[] {
  return Object.keys(groups).filter((id) => groups[id] === 'member');
}

/** A removal that was stored without its time came no later than the row's last change. */
export function removalTime({ removedAt, modifiedAt }: ScimUser, groupId: string): number {
  return removedAt?.[groupId] ?? modifiedAt;
}

/** To be written with every change to the row, so that a bound does not move with `modifiedAt`. */
export function removalTimes(user: ScimUser): Record<string, number> {
  const left = Object.keys(user.groups).filter((id) => user.groups[id] === 'removed');
  return Object.fromEntries(left.map((id) => [id, removalTime(user, id)]));
}

export function userTables(store: Store): UserTables {
  return {
    users: new Table<UserRecord>(store, 'users', {
      tags: ({ connectorId, identity: { userId, email } }) =>
        present([tags.connector(connectorId), tags.userId(userId), email && tags.email(email)]),
    }),
    invitations: new Table<Invitation>(store, 'user_invitations'),
    scimUsers: new Table(store, 'scim_users', { tags: scimUserTags }),
    scimGroups: new Table(store, 'scim_groups', { tags: scimGroupTags }),
  };
}
