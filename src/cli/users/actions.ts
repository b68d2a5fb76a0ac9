import type { Catalog } from '../../catalog/catalog.ts';
import type { Directory } from '../../directory/directory.ts';
import type { SignOut } from '../../login/sign-out.ts';
import { withinDomains } from '../../policy/email.ts';
import { resetSecondFactors } from '../../factors/reset.ts';
import { listedInvitation, listedUser, type ListedPerson, type RosterEntry } from '../../directory/roster.ts';
import { foldCase, keyOf } from '../../directory/tables.ts';
import type { StoredUser, UserSource } from '../../directory/user.ts';
import { quote } from '../../policy/quote.ts';
import type { Config } from '../../service/config/schema.ts';
import type { Store } from '../../store/store.ts';
import { UsageError, choose } from '../policy/targets.ts';
import { counted } from '../terminal.ts';
import { nameOf } from './find.ts';

/** What it takes to change a user. */
export interface UserAdmin {
  config: Config;
  catalog: Catalog;
  directory: Directory;
  signOut: SignOut;
  store: Store;
}

/** `--json` prints all but the message. */
export interface ActionResult {
  message: string;
  user: RosterEntry;
  ended?: { sessions: number; grants: number };
}

export interface NewUser {
  connector?: string;
  id?: string;
  email?: string;
  disabled?: boolean;
}

/** The file's connectors, and then `local` and those made over gRPC. */
async function sourcesOf({ config, catalog }: UserAdmin): Promise<UserSource[]> {
  const others = (await catalog.upstreams()).filter(
    ({ id }) => !config.connectors.some((entry) => entry.id === id),
  );
  return [...config.connectors, ...others];
}

export async function add(
  admin: UserAdmin,
  { connector, id, email, disabled = false }: NewUser,
): Promise<ActionResult> {
  const source = choose('connector', await sourcesOf(admin), connector);
  if (!id && !email) throw new UsageError('give --id or --email');
  const { entry } = id
    ? await addById(admin, source, id, disabled)
    : await invite(admin, source, email ?? '', disabled);
  if (disabled) await admin.signOut.strangers(source.id, [id || (email ?? '')]);
  return { user: entry, message: `Added ${nameOf(entry)}${disabled ? ', disabled' : ''}.` };
}

async function addById(
  { directory }: UserAdmin,
  source: UserSource,
  id: string,
  disabled: boolean,
): Promise<ListedPerson> {
  // As from a list with Windows line ends. With --disabled, the person who was meant would still get in.
  if (id !== id.trim())
    throw new UsageError(`${quote(id)} starts or ends with white space; give the id alone`);
  const record = { ...directory.blank(source.id, id), disabled };
  if (await directory.tables.users.create(keyOf(source.id, id), record)) return listedUser(record);
  throw alreadyThere(id);
}

async function invite(
  admin: UserAdmin,
  source: UserSource,
  email: string,
  disabled: boolean,
): Promise<ListedPerson> {
  if (!/^[^\s@<>,;:]+@[^\s@<>,;:]+$/.test(email))
    throw new UsageError(`${quote(email)} is not an email address`);
  if (!withinDomains(source, email)) {
    throw new UsageError(
      `connector ${quote(source.id)} vouches only for ${source.emailDomains.join(', ')}; use --id`,
    );
  }
  const invitation = { connectorId: source.id, email, disabled, createdAt: Date.now() };
  const isNew =
    (await admin.directory.lookUp(email, source.id)).length === 0 &&
    (await admin.directory.tables.invitations.create(keyOf(source.id, foldCase(email)), invitation));
  if (!isNew) throw alreadyThere(email);
  return listedInvitation(invitation);
}

const alreadyThere = (text: string): Error =>
  new Error(`${quote(text)} is already there; see narthex users show`);

function recordOf(listed: ListedPerson): StoredUser {
  if (listed.kind === 'user') return listed.user;
  const advice = listed.kind === 'scim' ? '; only SCIM knows them, so make the change at the IdP' : '';
  throw new Error(`${nameOf(listed.entry)} has not signed in yet${advice}`);
}

async function setDisabled(
  { directory }: UserAdmin,
  listed: ListedPerson,
  disabled: boolean,
): Promise<ListedPerson> {
  if (listed.kind === 'invitation') {
    const key = keyOf(listed.invitation.connectorId, foldCase(listed.invitation.email));
    const changed = await directory.tables.invitations.update(key, (current) =>
      current && current.claimedBy === undefined ? { ...current, disabled } : undefined,
    );
    if (!changed) throw new Error(`${nameOf(listed.entry)} has just signed in; run the command again`);
    return listedInvitation(changed);
  }
  const { scim, ...record } = recordOf(listed);
  const key = keyOf(record.connectorId, record.identity.userId);
  await directory.tables.users.update(key, (current) => ({ ...(current ?? record), disabled }));
  return listedUser({ ...record, scim, disabled });
}

async function signOut(admin: UserAdmin, listed: ListedPerson, did: string): Promise<ActionResult> {
  const { entry } = listed;
  const { connector, userId, email } = entry;
  if (userId === undefined) {
    await admin.signOut.strangers(connector, [
      ...(email ? [email] : []),
      ...(listed.kind === 'scim' ? listed.names : []),
    ]);
    return { user: entry, message: `${did} ${nameOf(entry)}.` };
  }
  const ended = await admin.signOut.user(connector, userId);
  const count = `${counted(ended.sessions, 'session')} and the tokens of ${counted(ended.grants, 'login')}`;
  return { user: entry, ended, message: `${did} ${nameOf(entry)}; ended ${count}.` };
}

async function enable(admin: UserAdmin, listed: ListedPerson): Promise<ActionResult> {
  const { entry } = await setDisabled(admin, listed, false);
  const blocked = entry.status === 'deactivated' || entry.status === 'deleted';
  const caveat = blocked ? `, who stays out because SCIM has ${entry.status} them` : '';
  return { user: entry, message: `Enabled ${nameOf(entry)}${caveat}.` };
}

async function remove(admin: UserAdmin, listed: ListedPerson): Promise<ActionResult> {
  const { invitations, users } = admin.directory.tables;
  if (listed.kind === 'invitation') {
    await invitations.take(keyOf(listed.invitation.connectorId, foldCase(listed.invitation.email)));
    return signOut(admin, listed, 'Deleted');
  }
  const { connectorId, identity, scim } = recordOf(listed);
  // The record goes last, so that the command can be run again if it breaks off.
  const done = await signOut(admin, listed, 'Deleted');
  await resetSecondFactors(admin.store, connectorId, identity.userId);
  await users.take(keyOf(connectorId, identity.userId));
  const mayReturn = scim
    ? scim.status === 'active'
    : (await sourcesOf(admin)).find(({ id }) => id === connectorId)?.jitProvisioning;
  const caveat = ' They can sign in again as a new user; to keep them out, add them with --disabled.';
  return { ...done, message: done.message + (mayReturn ? caveat : '') };
}

async function resetMfa({ store }: UserAdmin, listed: ListedPerson): Promise<ActionResult> {
  const { connectorId, identity } = recordOf(listed);
  const enrolments = counted(await resetSecondFactors(store, connectorId, identity.userId), 'enrolment');
  const message = `Removed ${enrolments} of ${nameOf(listed.entry)}, and lifted their limit on wrong codes.`;
  return { user: listed.entry, message };
}

interface Action {
  description: string;
  act(this: void, admin: UserAdmin, listed: ListedPerson): Promise<ActionResult>;
}

/** The subcommands that change one user. */
export const ACTIONS: Record<string, Action> = {
  disable: {
    description: 'Refuse a user everywhere, and end their sessions and tokens',
    act: async (admin, listed) => signOut(admin, await setDisabled(admin, listed, true), 'Disabled'),
  },
  enable: { description: 'Undo disable', act: enable },
  revoke: {
    description: "End a user's sessions and tokens; they may sign in again",
    act: (admin, listed) => signOut(admin, listed, 'Signed out'),
  },
  delete: { description: 'Forget a user, and end their sessions and tokens', act: remove },
  'reset-mfa': { description: 'Let a user enrol their second factors again', act: resetMfa },
};
