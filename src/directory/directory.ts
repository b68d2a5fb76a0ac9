import type { Identity } from '../../connectors/connector.ts';
import { decodeSubject } from './subject.ts';
import type { Applicant } from '../policy/decision.ts';
import type { Store } from '../store/store.ts';
import { UnlinkedUsers } from './unlinked-users.ts';
import { ScimLinks } from './scim-links.ts';
import { vouchedEmail } from './identity-matching.ts';
import { snapshotOf } from './stored-identity.ts';
import { scimStateOf } from './scim-state.ts';
import { keyOf, tags, userTables, type UserTables } from './tables.ts';
import { knownUser, type StoredUser, type UserRecord, type UserSource } from './user.ts';
import { recordAfter, newerRolesAt, withKnownEmail, type AllowedLogin } from './login-record.ts';

/** What the policy needs to know of a person. `identity` has gained the doubts that the directory raises. */
interface Found extends Pick<Applicant, 'identity' | 'user' | 'blockDoubt'> {
  /** Undefined for a newcomer, and for someone whom only SCIM knows so far. */
  record: UserRecord | undefined;
}

/** The people who have signed in or were provisioned, by connector and upstream id. */
export class Directory {
  readonly tables: UserTables;
  readonly links: ScimLinks;
  readonly #unlinked: UnlinkedUsers;

  constructor(
    store: Store,
    readonly now: () => number,
  ) {
    this.tables = userTables(store);
    this.links = new ScimLinks(this.tables);
    this.#unlinked = new UnlinkedUsers(this.tables, this.links);
  }

  /**
   * Also binds a provisioned record that was waiting for this person. `assertedAt` is when the upstream
   * gave this identity, which for a SAML refresh or a reused session is the time of the login.
   */
  async find(connector: UserSource, identity: Identity, assertedAt: number): Promise<Found> {
    const stored = await this.tables.users.get(keyOf(connector.id, identity.userId));
    const named = withKnownEmail(identity, stored);
    const [accepted, scimUser] = await Promise.all([
      this.#acceptInvitation(connector, named, stored),
      connector.scim && this.links.resolve(connector, named),
    ]);
    const record = accepted ?? stored;
    const scim = scimUser && (await scimStateOf(this.tables, scimUser, assertedAt));
    const doubts = await this.#unlinked.doubtsAbout(connector, named, Boolean(connector.scim) && !scim);
    const { blocked, blockDoubt, groupsDoubt = identity.groupsDoubt } = doubts;
    const user = { ...knownUser(record, scim), newerRolesAt: newerRolesAt(record, assertedAt) };
    user.disabled ||= blocked === true;
    return {
      identity: { ...identity, groupsDoubt },
      user: record || scim || blocked ? user : undefined,
      blockDoubt,
      record,
    };
  }

  async remember(login: AllowedLogin): Promise<void> {
    const { connectorId, identity, record: seen } = login;
    if (seen && !recordAfter(seen, login, this.now())) return;
    await this.tables.users.update(keyOf(connectorId, identity.userId), (current) => {
      // A record that was there a moment ago has been deleted, and stays so.
      if (seen && !current) return undefined;
      return recordAfter(current ?? this.blank(connectorId, identity.userId), login, this.now());
    });
  }

  /** By an operator, or by a block on an address that the person has since gained. */
  async isDisabled(connectorId: string, userId: string): Promise<boolean> {
    return (await this.tables.users.get(keyOf(connectorId, userId)))?.disabled === true;
  }

  /** Without what SCIM has said of them, which `ScimSnapshot` adds. */
  async *all(connectorId?: string): AsyncGenerator<UserRecord> {
    const tag = connectorId === undefined ? undefined : tags.connector(connectorId);
    for await (const { value } of this.tables.users.scan(tag)) yield value;
  }

  /** Everyone whose `sub` or upstream id is this text or, when there is none, whose email it is. */
  async lookUp(text: string, connectorId?: string): Promise<StoredUser[]> {
    const subject = decodeSubject(text);
    const bySubject = subject && (await this.tables.users.get(keyOf(subject.connectorId, subject.userId)));
    const byId = (await this.#tagged(tags.userId(text))).filter(({ identity }) => identity.userId === text);
    const wanted = (record: UserRecord): boolean =>
      (connectorId ?? record.connectorId) === record.connectorId;
    const exact = (bySubject ? [bySubject] : byId).filter(wanted);
    const records = exact.length > 0 ? exact : (await this.#tagged(tags.email(text))).filter(wanted);
    return Promise.all(records.map((record) => this.#withScimState(record)));
  }

  blank(connectorId: string, userId: string): UserRecord {
    return {
      connectorId,
      identity: { userId, groups: [], upstream: {}, authMethods: [] },
      disabled: false,
      attributeRoles: {},
      createdAt: this.now(),
    };
  }

  /** Claimed first and removed last, so that a crash in between neither loses it nor gives it twice. */
  async #acceptInvitation(
    connector: UserSource,
    identity: Identity,
    stored: UserRecord | undefined,
  ): Promise<UserRecord | undefined> {
    const email = vouchedEmail(connector, identity);
    if (email === undefined) return undefined;
    const { users, invitations } = this.tables;
    const { userId } = identity;
    const invitation = await invitations.update(keyOf(connector.id, email), (current) =>
      current && (current.claimedBy ?? userId) === userId ? { ...current, claimedBy: userId } : undefined,
    );
    // Another login of the same person may have taken it meanwhile.
    if (!invitation) return stored ? undefined : users.get(keyOf(connector.id, userId));

    const { disabled, createdAt } = invitation;
    const record = await users.update(keyOf(connector.id, userId), (current) => ({
      ...(current ?? { ...this.blank(connector.id, userId), createdAt }),
      // The operator will look for the person by this address.
      ...snapshotOf(identity),
      disabled: disabled || current?.disabled === true,
    }));
    await invitations.take(keyOf(connector.id, email));
    return record;
  }

  async #tagged(tag: string): Promise<UserRecord[]> {
    const records: UserRecord[] = [];
    for await (const { value } of this.tables.users.scan(tag)) records.push(value);
    return records;
  }

  async #withScimState(record: UserRecord): Promise<StoredUser> {
    const scimUser = await this.links.existing(record.connectorId, record.identity.userId);
    return scimUser
      ? { ...record, scim: await scimStateOf(this.tables, scimUser, record.assertedAt) }
      : record;
  }
}
