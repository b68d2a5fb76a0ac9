import { governingScimUser } from './scim-links.ts';
import { scimStateIn } from './scim-state.ts';
import { foldCase, keyOf, namesInIndex, type ScimGroup, type ScimUser, type UserTables } from './tables.ts';
import type { StoredUser, UserRecord } from './user.ts';

/** All that SCIM has pushed, read in one pass, so that a report on every user asks the store nothing for each. */
export class ScimSnapshot {
  readonly users: ScimUser[] = [];
  readonly #about = new Map<string, ScimUser[]>();
  readonly #groups = new Map<string, ScimGroup>();

  static async read({ scimUsers, scimGroups }: UserTables, connectorId?: string): Promise<ScimSnapshot> {
    const snapshot = new ScimSnapshot();
    // Deleted records still count, and the connector's tag does not find them.
    for await (const { value } of scimUsers.scan()) {
      if ((connectorId ?? value.connectorId) === value.connectorId) snapshot.#add({ ...value, profile: {} });
    }
    for await (const { key, value } of scimGroups.scan()) snapshot.#groups.set(key, value);
    return snapshot;
  }

  withScimState(record: UserRecord): StoredUser {
    const { connectorId, identity, assertedAt } = record;
    const named = this.#about.get(foldCase(identity.userId)) ?? [];
    const user = governingScimUser(
      named.filter((one) => one.connectorId === connectorId),
      identity.userId,
    );
    if (!user) return record;
    const groups = Object.keys(user.groups).flatMap((id) => this.#groups.get(keyOf(connectorId, id)) ?? []);
    return { ...record, scim: scimStateIn(groups, user, assertedAt) };
  }

  #add(user: ScimUser): void {
    this.users.push(user);
    for (const name of new Set(namesInIndex(user).map(foldCase))) {
      const others = this.#about.get(name);
      if (others) others.push(user);
      else this.#about.set(name, [user]);
    }
  }
}
