import { setImmediate } from 'node:timers/promises';
import type { Clock, Logger } from '../../connectors/services.ts';
import type { Directory } from '../directory/directory.ts';
import { groupsById } from '../directory/scim-state.ts';
import { memberships, removalTimes, type ScimGroup, type ScimUser } from '../directory/tables.ts';
import type { UserSource } from '../directory/user.ts';
import type { Store } from '../store/store.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { entriesOf, readName, requireName, type JsonObject } from './attributes.ts';
import { Collection } from './collection.ts';
import { conformedParts } from './schema-conformance.ts';
import { notFound, scimFailure } from './error.ts';
import { passes, wantedValue, type Filter } from './filter.ts';
import { IgnoredAttributes } from './ignored-attributes.ts';
import { MemberChanges } from './member-changes.ts';
import { readOperations, type Operation } from './operations.ts';
import { patched } from './patch.ts';
import type { Resource, IsRequested } from './resource.ts';
import { GROUP, resolve } from './schema.ts';

interface Parts {
  directory: Directory;
  store: Store;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

const MAX_CHANGES = 10_000;
const MAX_FORMER_NAMES = 20;
const MAX_GROUPS_OF_A_USER = 5000;

type Names = Pick<ScimGroup, 'displayName' | 'externalId'>;

function readNames(resource: JsonObject): Names {
  return { displayName: requireName(resource, 'displayName'), externalId: readName(resource, 'externalId') };
}

function attributesOf({ displayName, externalId }: Names): JsonObject {
  return { displayName, externalId: externalId ?? null };
}

/** What one request asks for. */
interface Push {
  names(before: Names): Names;
  members: MemberChanges;
  ignored: IgnoredAttributes;
}

const blankPush = (): Push => ({
  names: (before) => before,
  members: new MemberChanges(),
  ignored: new IgnoredAttributes(GROUP, ['displayName', 'externalId']),
});

/** A body without `members` leaves them alone. */
function readWhole(body: JsonObject): Push & { names(): Names } {
  const push = blankPush();
  const others = entriesOf(body).filter(([name, value]) => {
    const path = resolve(GROUP, name);
    if (path?.[0]?.name !== 'members') return true;
    if (value !== null) push.members.apply({ op: 'replace', path, filter: undefined, value });
    return false;
  });
  const names = readNames(conformedParts(GROUP, Object.fromEntries(others), push.ignored.add));
  return { ...push, names: () => names };
}

function readPatch(body: JsonObject): Push {
  const push = blankPush();
  const renames: Operation[] = [];
  for (const operation of readOperations(GROUP, body, MAX_CHANGES, push.ignored.add)) {
    if (operation.path[0]?.name === 'members') push.members.apply(operation);
    else renames.push(operation);
  }
  const rename = (names: Names, operation: Operation): Names =>
    readNames(patched(attributesOf(names), operation, push.ignored.add));
  return { ...push, names: (before) => renames.reduce(rename, readNames(attributesOf(before))) };
}

const asMember = ({ id, userName }: ScimUser): JsonObject => ({ value: id, display: userName });

export class Groups implements Resource<ScimGroup> {
  readonly schema = GROUP;
  readonly collection: Collection<ScimGroup>;
  readonly #users: Collection<ScimUser>;

  constructor(
    private readonly parts: Parts,
    private readonly connector: UserSource,
  ) {
    const { scimGroups, scimUsers } = parts.directory.tables;
    this.collection = new Collection(parts, connector.id, scimGroups, 'Group');
    this.#users = new Collection(parts, connector.id, scimUsers, 'User');
  }

  /** Reads only the members that the filter names, since a group may have very many. */
  async search(filter: Filter): Promise<ScimGroup[]> {
    const named: ScimUser[] = [];
    for (const test of filter.filter(({ attribute }) => attribute.name === 'members')) {
      const id = wantedValue([test], 'members');
      if (id === undefined) throw scimFailure('invalidFilter', 'test members by value: the id of a User');
      named.push(...[(await this.#users.find(id.toLowerCase())) ?? []].flat());
    }
    const candidates = filter.every(({ attribute }) => attribute.name === 'members')
      ? await groupsById(
          this.parts.directory.tables,
          this.connector.id,
          named.slice(0, 1).flatMap(memberships),
        )
      : await this.collection.indexed(filter, ['displayName', 'externalId']);
    return candidates.filter((group) => {
      const members = named
        .filter((user) => user.groups[group.id] === 'member')
        .map((user) => ({ ...asMember(user), type: 'User' }));
      return (
        group.deletedAt === undefined && passes({ id: group.id, ...attributesOf(group), members }, filter)
      );
    });
  }

  async render(group: ScimGroup, wanted: IsRequested): Promise<JsonObject> {
    const members: JsonObject[] = [];
    if (wanted('members')) {
      for await (const user of this.#users.scan('groups', group.id)) members.push(asMember(user));
    }
    return { ...this.collection.envelope(group), displayName: group.displayName, members };
  }

  async create(body: JsonObject): Promise<ScimGroup> {
    const push = readWhole(body);
    const group = { ...this.collection.blank(), ...push.names(), formerNames: [] };
    await this.collection.claiming('displayName', group.displayName, () => this.collection.insert(group));
    return this.#takeEffect(group, push, 'created');
  }

  replace(id: string, body: JsonObject): Promise<ScimGroup> {
    return this.#change(id, readWhole(body));
  }

  /** The reply has no body, since listing a large group after each change would cost far more than the change. */
  async patch(id: string, body: JsonObject): Promise<undefined> {
    await this.#change(id, readPatch(body));
  }

  async delete(id: string): Promise<void> {
    const group = await this.collection.update(id, (live) => ({ ...live, deletedAt: this.parts.now() }));
    if (!group) throw notFound('Group');
    await this.#takeEffect(group, blankPush(), 'deleted');
  }

  async #change(id: string, push: Push): Promise<ScimGroup> {
    const before = await this.collection.require(id);
    const { displayName } = push.names(before);
    const write = (): Promise<ScimGroup | undefined> =>
      this.collection.update(id, (group) => {
        const names = push.names(group);
        const left = { name: group.displayName, until: this.parts.now() };
        const formerNames = [...group.formerNames, left].filter(({ name }) => name !== names.displayName);
        return { ...group, ...names, formerNames: formerNames.slice(-MAX_FORMER_NAMES) };
      });
    const renamed = displayName.toLowerCase() !== before.displayName.toLowerCase();
    const group = await (renamed ? this.collection.claiming('displayName', displayName, write) : write());
    if (!group) throw notFound('Group');
    return this.#takeEffect(group, push, 'updated');
  }

  async #takeEffect(group: ScimGroup, { members, ignored }: Push, event: string): Promise<ScimGroup> {
    const { wanted } = members;
    if (members.dropsOthers) {
      for await (const { id } of this.#users.scan('groups', group.id)) {
        if (wanted.get(id)) wanted.delete(id);
        else wanted.set(id, false);
      }
    }
    const counts = { added: 0, removed: 0, unknown: 0 };
    // Removals first, so that a request that breaks off has not left more access than either side of it.
    for (const joining of [false, true]) {
      for (const [userId, isMember] of wanted) {
        if (isMember !== joining) continue;
        // An id that is no user of ours (a nested group, say) must not hold up the rest.
        const user = await this.#users.update(userId, (found) =>
          withMembership(found, group.id, isMember, this.parts.now()),
        );
        counts[user ? (isMember ? 'added' : 'removed') : 'unknown']++;
        // SQLite answers without a turn of the event loop, and logins must go on beside a large group.
        await setImmediate();
      }
    }
    const fields = {
      connector_id: this.connector.id,
      group: group.displayName,
      ...counts,
      ...ignored.logFields(),
    };
    this.parts.log.info(`scim group ${event}`, fields);
    return group;
  }
}

/** A repeated removal counts from now, since a login may have listed the group after the first. */
function withMembership(user: ScimUser, groupId: string, isMember: boolean, now: number): ScimUser {
  const known = user.groups[groupId];
  if (isMember && known === 'member') return user;
  if (known === undefined && Object.keys(user.groups).length >= MAX_GROUPS_OF_A_USER) {
    throw scimFailure('invalidValue', `a user may be in at most ${MAX_GROUPS_OF_A_USER} pushed groups`);
  }
  const { [groupId]: _earlier, ...others } = removalTimes(user);
  return {
    ...user,
    groups: { ...user.groups, [groupId]: isMember ? 'member' : 'removed' },
    removedAt: isMember ? others : { ...others, [groupId]: now },
  };
}
