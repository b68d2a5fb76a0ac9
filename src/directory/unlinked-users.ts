import type { Identity } from '../../connectors/connector.ts';
import { quote } from '../policy/quote.ts';
import type { Table } from '../store/table.ts';
import type { ScimLinks } from './scim-links.ts';
import { claimedEmails, namesOf, vouchedEmail } from './identity-matching.ts';
import { scimStateOf } from './scim-state.ts';
import { keyOf, memberships, type ScimUser, type UserTables } from './tables.ts';
import type { UserSource } from './user.ts';

/** What may hold against a person because of someone whom they could be. It never gives them anything. */
export interface Doubts {
  /** They name an address that is blocked. */
  blocked?: boolean;
  blockDoubt?: string;
  groupsDoubt?: string;
}

/** Beyond this many rows of a connector we stop looking, and assume a block. */
const MAX_SEARCHED = 1000;

const isBlock = ({ active, deletedAt }: ScimUser): boolean => !active || deletedAt !== undefined;

async function firstRows<Row extends { connectorId: string }>(
  table: Table<Row>,
  connectorId: string,
): Promise<Row[]> {
  // Every key of the connector begins so.
  const rows = await table.list({ after: keyOf(connectorId).slice(0, -1), limit: MAX_SEARCHED + 1 });
  return rows.map(({ value }) => value).filter((row) => row.connectorId === connectorId);
}

/** The people who were added or pushed by their address, and whom no login has been tied to yet. */
export class UnlinkedUsers {
  constructor(
    private readonly tables: UserTables,
    private readonly links: ScimLinks,
  ) {}

  /** `pushed` is false when SCIM can have nothing more to say of this person. */
  async doubtsAbout(connector: UserSource, identity: Identity, pushed: boolean): Promise<Doubts> {
    if (identity.emailDoubt) return this.#ofAnyone(connector.id, identity.emailDoubt, pushed);
    const doubts: Doubts = {};
    for (const email of claimedEmails(identity)) {
      // The invitation of a proven address has been taken up by now.
      const isProven = email === vouchedEmail(connector, identity);
      const invitation = isProven ? undefined : await this.tables.invitations.get(keyOf(connector.id, email));
      const [user] = pushed ? await this.links.waitingFor(connector.id, email) : [];
      if (invitation?.disabled || (user && isBlock(user))) return { blocked: true };
      const groups = user ? (await scimStateOf(this.tables, user)).pushedGroups.member : [];
      if (groups.some((group) => !identity.groups.includes(group))) {
        doubts.groupsDoubt = `SCIM pushed groups for ${quote(email)}, and nothing proves whether that is this user`;
      }
    }
    return doubts;
  }

  async #ofAnyone(connectorId: string, doubt: string, pushed: boolean): Promise<Doubts> {
    const invitations = await firstRows(this.tables.invitations, connectorId);
    const users = pushed ? await firstRows(this.tables.scimUsers, connectorId) : [];
    const waiting = users.filter((user) => !user.link && namesOf(user).some((name) => name.includes('@')));
    const blocked = invitations.find(({ disabled }) => disabled)?.email ?? waiting.find(isBlock)?.userName;
    if (blocked !== undefined || Math.max(invitations.length, users.length) > MAX_SEARCHED) {
      const who = blocked === undefined ? 'someone' : `${quote(blocked)} or another`;
      return { blockDoubt: `${doubt}, and this may be ${who} who is blocked by email` };
    }
    const hasGroups = waiting.some((user) => memberships(user).length > 0);
    return hasGroups
      ? { groupsDoubt: `${doubt}, and SCIM pushed groups for people known only by email` }
      : {};
  }
}
