import type { Identity } from '../../connectors/connector.ts';
import { namesAsGuest, namesEmail, namesId, namesOf, vouchedEmail } from './identity-matching.ts';
import { foldCase, keyOf, tags, type ScimUser, type UserTables } from './tables.ts';
import type { UserSource } from './user.ts';

type Link = NonNullable<ScimUser['link']>;

const MAX_FORMER_IDS = 20;

const isLive = (user: ScimUser): boolean => user.deletedAt === undefined;

/**
 * Of the records that are linked to a person, the one that counts: a member's before a guest's, a live one
 * before a deleted one, then one that still names their id, and in a tie a deactivated one.
 */
export function governingScimUser(candidates: ScimUser[], userId: string): ScimUser | undefined {
  const rank = (user: ScimUser): number =>
    (namesAsGuest(user, userId) ? 0 : 8) +
    (isLive(user) ? 4 : 0) +
    (namesId(user, userId) ? 2 : 0) +
    (user.active ? 0 : 1);
  return candidates
    .flatMap((user) => {
      // An address that differs only in case is the same account at the IdP.
      if (user.link && (user.link.userId === userId || namesId(user, userId))) return [user];
      // An id that the record has left behind must not outlive a later deactivation.
      return user.formerUserIds.includes(userId) ? [{ ...user, active: false, deletedAt: 0 }] : [];
    })
    .toSorted((a, b) => rank(b) - rank(a))[0];
}

/** An id outweighs an email, and follows a rename. An email never takes a record from anyone. */
function isOpenTo(user: ScimUser, { userId, by }: Link): boolean {
  if (by === 'email') return user.link === undefined;
  return namesId(user, userId) && (user.link === undefined || !namesId(user, user.link.userId));
}

/** Decides which person each SCIM user is. A link is written on the SCIM user alone, so it is atomic. */
export class ScimLinks {
  constructor(private readonly tables: UserTables) {}

  /** Every SCIM user, also a deleted one, that has this id or email as a name or a link. */
  async about(connectorId: string, text: string): Promise<ScimUser[]> {
    const rows = await this.tables.scimUsers.list({ tag: tags.about(connectorId, text) });
    return rows.map(({ value }) => value);
  }

  async existing(connectorId: string, userId: string): Promise<ScimUser | undefined> {
    return governingScimUser(await this.about(connectorId, userId), userId);
  }

  /** The SCIM users that name this address and are linked to no one. The one that counts is first. */
  async waitingFor(connectorId: string, email: string): Promise<ScimUser[]> {
    const [named, mailed] = await Promise.all([
      this.about(connectorId, email),
      // Beside a replica of release 0.1.0, only this tag finds the guests that it writes.
      this.tables.scimUsers.list({ tag: tags.equal(connectorId, 'emails', email) }),
    ]);
    const rank = (user: ScimUser): number =>
      (isLive(user) ? 4 : 0) + (namesAsGuest(user, email) ? 0 : 2) + (user.active ? 0 : 1);
    return [...named, ...mailed.map(({ value }) => value)]
      .filter((user) => user.link === undefined && namesEmail(user, email))
      .toSorted((a, b) => rank(b) - rank(a));
  }

  /** The SCIM user that counts for this person. Links one that was waiting for them. */
  async resolve(connector: UserSource, identity: Identity): Promise<ScimUser | undefined> {
    const own = await this.#resolveById(connector.id, identity.userId);
    const email = vouchedEmail(connector, identity);
    if (email === undefined || (own && isLive(own))) return own;

    // After a deletion, only a new record for the same account lets the person back.
    const waiting = (await this.waitingFor(connector.id, email)).find(
      (user) => !own || (isLive(user) && (own.externalId ?? user.externalId) === user.externalId),
    );
    if (!waiting) return own ?? this.existing(connector.id, identity.userId);

    const holders = await this.#unlinkedHolders(connector, email);
    if (holders.some((userId) => userId !== identity.userId)) {
      // It could be about any of them, so it gives nothing to any, and a refusal holds for all.
      return waiting.active ? own : waiting;
    }
    await this.#link(waiting, { userId: identity.userId, by: 'email' });
    return this.existing(connector.id, identity.userId);
  }

  /** Links a SCIM user to someone who has signed in, and returns the upstream ids that it counts for. */
  async attach(connector: UserSource, user: ScimUser): Promise<string[]> {
    const candidates = new Set([...(user.link ? [user.link.userId] : []), ...user.formerUserIds]);
    for (const name of namesOf(user)) {
      for await (const { value } of this.tables.users.scan(tags.userId(name))) {
        if (value.connectorId === connector.id) candidates.add(value.identity.userId);
      }
    }
    const people: string[] = [];
    for (const userId of candidates) {
      if ((await this.#resolveById(connector.id, userId))?.id === user.id) people.push(userId);
    }
    if (user.link || people.length > 0) return people;

    for (const email of new Set(namesOf(user).map(foldCase))) {
      people.push(...(await this.#unlinkedHolders(connector, email)));
    }
    const [only, ...others] = people;
    if (only === undefined || others.length > 0) return people;
    return (await this.#link(user, { userId: only, by: 'email' })) ? people : [];
  }

  async #resolveById(connectorId: string, userId: string): Promise<ScimUser | undefined> {
    const link: Link = { userId, by: 'id' };
    const candidates = await this.about(connectorId, userId);
    const open = candidates.filter((user) => isOpenTo(user, link));
    if (open.length === 0) return governingScimUser(candidates, userId);
    for (const user of open) await this.#link(user, link);
    return this.existing(connectorId, userId);
  }

  /** The people to whom the connector last gave this address, and who have no SCIM user of their own. */
  async #unlinkedHolders(connector: UserSource, email: string): Promise<string[]> {
    const holders: string[] = [];
    for await (const { value } of this.tables.users.scan(tags.email(email))) {
      const { connectorId, identity } = value;
      if (connectorId !== connector.id || vouchedEmail(connector, identity) !== email) continue;
      if (!(await this.existing(connectorId, identity.userId))) holders.push(identity.userId);
    }
    return holders;
  }

  async #link({ connectorId, id }: ScimUser, link: Link): Promise<boolean> {
    const linked = await this.tables.scimUsers.update(keyOf(connectorId, id), (user) => {
      if (!user || !isOpenTo(user, link)) return undefined;
      const left = user.link?.by === 'id' ? [user.link.userId] : [];
      const formerUserIds = [...user.formerUserIds, ...left].filter((userId) => userId !== link.userId);
      return { ...user, link, formerUserIds: formerUserIds.slice(-MAX_FORMER_IDS) };
    });
    return linked !== undefined;
  }
}
