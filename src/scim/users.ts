import type { Clock, Logger } from '../../connectors/services.ts';
import type { Directory } from '../directory/directory.ts';
import { namesOf } from '../directory/identity-matching.ts';
import type { SignOut } from '../login/sign-out.ts';
import type { Store } from '../store/store.ts';
import { HttpFailure } from '../web/http-failure.ts';
import { groupsById } from '../directory/scim-state.ts';
import { keyOf, memberships, removalTimes, type ScimUser } from '../directory/tables.ts';
import type { UserSource } from '../directory/user.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { isObject, readName, requireName, without } from './attributes.ts';
import type { JsonObject } from './attributes.ts';
import { Collection } from './collection.ts';
import { conformedParts } from './schema-conformance.ts';
import { notFound, scimFailure } from './error.ts';
import { passes, type Filter } from './filter.ts';
import { IgnoredAttributes } from './ignored-attributes.ts';
import { lastValueOf, readOperations } from './operations.ts';
import { patched } from './patch.ts';
import type { Resource, IsRequested } from './resource.ts';
import { USER } from './schema.ts';

interface Parts {
  directory: Directory;
  signOut: SignOut;
  store: Store;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

const MAX_PROFILE_BYTES = 32 * 1024;
const MAX_EMAILS = 100;
const MAX_CHANGES = 200;

/** Held in fields of their own, ours to set, or (the password) never kept. */
const NOT_PROFILE = ['userName', 'externalId', 'active', 'id', 'groups', 'password'];

type Attributes = Pick<ScimUser, 'userName' | 'externalId' | 'active' | 'emails' | 'profile'>;

const ignoredOfUser = (): IgnoredAttributes =>
  new IgnoredAttributes(USER, ['userName', 'externalId', 'active']);

const leniently = (resource: JsonObject): JsonObject => conformedParts(USER, resource, () => undefined);

/** Takes a resource that conforms. A request that leaves `active` out does not bring a deactivated user back. */
function readUser(resource: JsonObject, wasActive: boolean): Attributes {
  const profile = limited(without(resource, NOT_PROFILE));
  const emails = [resource.emails ?? []].flat().filter(isObject);
  if (emails.length > MAX_EMAILS) {
    throw scimFailure('invalidValue', `emails must be a list of at most ${MAX_EMAILS} objects`);
  }
  return {
    userName: requireName(resource, 'userName'),
    externalId: readName(resource, 'externalId'),
    active: (resource.active ?? wasActive) === true,
    emails: emails.flatMap((email) => readName(email, 'value', 'an email') ?? []),
    profile,
  };
}

function limited(resource: JsonObject): JsonObject {
  if (Buffer.byteLength(JSON.stringify(resource)) <= MAX_PROFILE_BYTES) return resource;
  throw scimFailure('invalidValue', `a user's attributes may take ${MAX_PROFILE_BYTES} bytes; map fewer`);
}

/** A stored profile may hold anything that an IdP once sent. */
function attributesOf({ userName, externalId, active, profile }: ScimUser): JsonObject {
  return {
    userName,
    ...(externalId !== undefined && { externalId }),
    active,
    ...without(leniently(profile), NOT_PROFILE),
  };
}

export class Users implements Resource<ScimUser> {
  readonly schema = USER;
  readonly collection: Collection<ScimUser>;

  constructor(
    private readonly parts: Parts,
    private readonly connector: UserSource,
  ) {
    this.collection = new Collection(parts, connector.id, parts.directory.tables.scimUsers, 'User');
  }

  async search(filter: Filter): Promise<ScimUser[]> {
    const candidates = await this.collection.indexed(filter, ['userName', 'externalId', 'emails']);
    const tested: IsRequested = (name) => filter.some(({ attribute }) => attribute.name === name);
    const found: ScimUser[] = [];
    for (const user of candidates) if (passes(await this.render(user, tested), filter)) found.push(user);
    return found;
  }

  async render(user: ScimUser, wanted: IsRequested): Promise<JsonObject> {
    const ids = wanted('groups') ? memberships(user) : [];
    const groups = (await groupsById(this.parts.directory.tables, this.connector.id, ids))
      .filter(({ deletedAt }) => deletedAt === undefined)
      .map(({ id, displayName }) => ({ value: id, display: displayName }));
    return { ...this.collection.envelope(user), ...attributesOf(user), groups };
  }

  async create(body: JsonObject): Promise<ScimUser> {
    const ignored = ignoredOfUser();
    const attributes = readUser(conformedParts(USER, body, ignored.add), true);
    const user = { ...this.collection.blank(), ...attributes, groups: {}, formerUserIds: [] };
    await this.collection.claiming('userName', user.userName, () => this.collection.insert(user));
    return this.#takeEffect(user, 'created', ignored);
  }

  async replace(id: string, body: JsonObject): Promise<ScimUser> {
    try {
      const ignored = ignoredOfUser();
      const resource = conformedParts(USER, body, ignored.add);
      return await this.#change(id, (user) => readUser(resource, user.active), ignored);
    } catch (error) {
      return this.#deactivateDespite(error, id, body);
    }
  }

  async patch(id: string, body: JsonObject): Promise<ScimUser> {
    try {
      const ignored = ignoredOfUser();
      const operations = readOperations(USER, body, MAX_CHANGES, ignored.add);
      for (const { value } of operations) limited({ value });
      const read = (user: ScimUser): Attributes =>
        readUser(
          operations.reduce((sum, next) => limited(patched(sum, next, ignored.add)), attributesOf(user)),
          user.active,
        );
      return await this.#change(id, read, ignored);
    } catch (error) {
      return this.#deactivateDespite(error, id, { active: lastValueOf(USER, body, 'active') ?? null });
    }
  }

  /** The record stays without its profile, so that the person cannot come back as a new user. */
  async delete(id: string): Promise<void> {
    const gone = { deletedAt: this.parts.now(), active: false, emails: [], profile: {} };
    const deleted = await this.collection.update(id, (user) => ({ ...user, ...gone }));
    // A repeat finishes the sign-out, in case the first request broke off before it.
    const user = deleted ?? (await this.parts.directory.tables.scimUsers.get(keyOf(this.connector.id, id)));
    if (user) await this.#takeEffect(user, 'deleted');
    if (!deleted) throw notFound('User');
  }

  /** Someone who has left must be shut out, whatever else is wrong with the request that says so. */
  async #deactivateDespite(error: unknown, id: string, sent: JsonObject): Promise<ScimUser> {
    if (!(error instanceof HttpFailure) || leniently(sent).active !== false) throw error;
    const user = await this.#change(id, (stored) => ({ ...stored, active: false }));
    const fields = { connector_id: this.connector.id, user_name: user.userName, detail: error.message };
    this.parts.log.warn('scim user deactivated, and the rest of the request left out', fields);
    return user;
  }

  async #change(
    id: string,
    read: (user: ScimUser) => Attributes,
    ignored?: IgnoredAttributes,
  ): Promise<ScimUser> {
    const before = await this.collection.require(id);
    const { userName } = read(before);
    // The link must be made under the old name, which is the one that the person signed in with.
    await this.parts.directory.links.attach(this.connector, before);
    const write = (): Promise<ScimUser | undefined> =>
      this.collection.update(id, (user) => ({ ...user, ...read(user), removedAt: removalTimes(user) }));
    const renamed = userName.toLowerCase() !== before.userName.toLowerCase();
    const user = await (renamed ? this.collection.claiming('userName', userName, write) : write());
    if (!user) throw notFound('User');
    // Some IdPs rename a leaver as they deactivate them.
    if (!user.active) await this.parts.signOut.strangers(this.connector.id, namesOf(before));
    return this.#takeEffect(user, 'updated', ignored);
  }

  async #takeEffect(user: ScimUser, event: string, ignored?: IgnoredAttributes): Promise<ScimUser> {
    const { directory, signOut, log } = this.parts;
    const people = await directory.links.attach(this.connector, user);
    if (!user.active) {
      await signOut.strangers(this.connector.id, namesOf(user));
      for (const userId of people) await signOut.user(this.connector.id, userId);
    }
    log.info(`scim user ${event}`, {
      connector_id: this.connector.id,
      user_name: user.userName,
      active: user.active,
      user_ids: people,
      ...ignored?.logFields(),
    });
    return user;
  }
}
