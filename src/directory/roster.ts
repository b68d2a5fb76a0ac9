import { encodeSubject } from './subject.ts';
import type { Directory } from './directory.ts';
import { namesOf } from './identity-matching.ts';
import { ScimSnapshot } from './scim-snapshot.ts';
import { foldCase, keyOf, type Invitation, type ScimUser } from './tables.ts';
import type { StoredUser } from './user.ts';

/** Someone on an operator's list. Without `userId`, no login has yet shown who they are upstream. */
export interface RosterEntry {
  connector: string;
  userId?: string;
  sub?: string;
  email?: string;
  name?: string;
  /** `disabled` is an operator's doing; `deactivated` and `deleted` are SCIM's. */
  status: 'active' | 'provisioned' | 'disabled' | 'deactivated' | 'deleted';
  scimUserName?: string;
  createdAt: string;
  lastLoginAt?: string;
}

export type ListedPerson = { entry: RosterEntry } & (
  | { kind: 'user'; user: StoredUser }
  | { kind: 'invitation'; invitation: Invitation }
  | { kind: 'scim'; names: string[] }
);

const iso = (time: number): string => new Date(time).toISOString();

export function listedUser(user: StoredUser): ListedPerson {
  const { connectorId, identity, disabled, scim, createdAt, lastLoginAt } = user;
  const { userId, email, name } = identity;
  const ownStatus = lastLoginAt === undefined ? 'provisioned' : 'active';
  const entry: RosterEntry = {
    connector: connectorId,
    userId,
    sub: encodeSubject({ userId, connectorId }),
    email,
    name,
    status: disabled ? 'disabled' : scim && scim.status !== 'active' ? scim.status : ownStatus,
    scimUserName: scim?.userName,
    createdAt: iso(createdAt),
    lastLoginAt: lastLoginAt === undefined ? undefined : iso(lastLoginAt),
  };
  return { kind: 'user', user, entry };
}

export function listedInvitation(invitation: Invitation): ListedPerson {
  const { connectorId: connector, email, disabled, createdAt } = invitation;
  const status = disabled ? 'disabled' : 'provisioned';
  return { kind: 'invitation', invitation, entry: { connector, email, status, createdAt: iso(createdAt) } };
}

function listedScimUser(user: ScimUser): ListedPerson {
  const { connectorId, userName, emails, active, createdAt } = user;
  const status = active ? 'provisioned' : 'deactivated';
  const known = { connector: connectorId, email: emails[0], scimUserName: userName };
  return { kind: 'scim', names: namesOf(user), entry: { ...known, status, createdAt: iso(createdAt) } };
}

/** Everyone whom the directory knows: by a login, by `users add` or by SCIM. */
export class Roster {
  constructor(private readonly directory: Directory) {}

  async *all(connectorId: string | undefined): AsyncGenerator<ListedPerson> {
    const { tables } = this.directory;
    const pushed = await ScimSnapshot.read(tables, connectorId);
    const linked = new Set<string | undefined>();
    for await (const record of this.directory.all(connectorId)) {
      const user = pushed.withScimState(record);
      linked.add(user.scim?.id);
      yield listedUser(user);
    }
    for await (const { value } of tables.invitations.scan()) {
      if ((connectorId ?? value.connectorId) === value.connectorId) yield listedInvitation(value);
    }
    for (const user of pushed.users) {
      if (user.deletedAt === undefined && !linked.has(user.id)) yield listedScimUser(user);
    }
  }

  /** Those who are awaited count only when no one who has signed in fits. */
  async lookUp(
    text: string,
    connectorId: string | undefined,
    connectorIds: string[],
  ): Promise<ListedPerson[]> {
    const { tables, links } = this.directory;
    const found = (await this.directory.lookUp(text, connectorId)).map(listedUser);
    if (found.length > 0) return found;
    for (const id of connectorId === undefined ? connectorIds : [connectorId]) {
      const invitation = await tables.invitations.get(keyOf(id, foldCase(text)));
      const pushed = (await links.about(id, text)).filter(({ deletedAt }) => deletedAt === undefined);
      found.push(...(invitation ? [listedInvitation(invitation)] : pushed.map(listedScimUser)));
    }
    return found;
  }
}
