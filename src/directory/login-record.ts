import { GROUPS_UNREAD, type Identity } from '../../connectors/connector.ts';
import type { AllowedAtApp } from '../policy/decision-intersection.ts';
import { snapshotOf } from './stored-identity.ts';
import type { UserRecord } from './user.ts';

/** An allowed decision. */
export interface AllowedLogin {
  connectorId: string;
  identity: Identity;
  /** When the upstream gave `identity`. */
  assertedAt: number;
  /** As the decision saw it. */
  record: UserRecord | undefined;
  admitting: AllowedAtApp[];
  isLogin: boolean;
  /** When the person signed in, which for an inherited token was before we had a record of them. */
  authTime: number;
}

/** Tokens are dated in whole seconds. */
const DATING_MS = 1000;

/** The apps for which the stored roles are surely a later word than an identity of this time. */
export function newerRolesAt(record: UserRecord | undefined, assertedAt: number): string[] {
  return Object.entries(record?.rolesAssertedAt ?? {})
    .filter(([, at]) => at >= assertedAt + DATING_MS)
    .map(([appId]) => appId);
}

/** A withheld address is still the last one that we knew, by which an operator or SCIM may name the person. */
export function withKnownEmail(identity: Identity, record: UserRecord | undefined): Identity {
  const { email, emailVerified } = record?.identity ?? {};
  return identity.emailDoubt && email
    ? { ...identity, email, emailVerified, emailDoubt: undefined }
    : identity;
}

/** A login that did not need the groups leaves those that were last read. */
function snapshotAfter(record: UserRecord, identity: Identity): Partial<UserRecord> {
  const known = withKnownEmail(identity, record);
  if (identity.groupsDoubt !== GROUPS_UNREAD) return { ...snapshotOf(known), groupsUnread: undefined };
  const groups = identity.groups.length > 0 ? identity.groups : record.identity.groups;
  return { ...snapshotOf({ ...known, groups }), groupsUnread: true };
}

function withRoles(record: UserRecord, { admitting, assertedAt }: AllowedLogin): UserRecord {
  const next = { ...record };
  const times = new Map(Object.entries(record.rolesAssertedAt ?? {}));
  for (const { app, decision } of admitting) {
    const { attributeRoles, rolesAsserted } = decision;
    const isNews = rolesAsserted
      ? assertedAt >= (times.get(app.id) ?? record.assertedAt ?? 0)
      : !Object.hasOwn(record.attributeRoles, app.id);
    if (!attributeRoles || !isNews) continue;
    next.attributeRoles = { ...next.attributeRoles, [app.id]: attributeRoles };
    if (rolesAsserted) next.rolesAssertedAt = { ...next.rolesAssertedAt, [app.id]: assertedAt };
  }
  return next;
}

/** Older word never overwrites newer, whichever way it comes. Undefined when there is nothing to write. */
export function recordAfter(record: UserRecord, login: AllowedLogin, now: number): UserRecord | undefined {
  const { identity, assertedAt, isLogin, authTime } = login;
  const isLatest = assertedAt >= (record.assertedAt ?? 0);
  const next = { ...withRoles(record, login), ...(isLatest && snapshotAfter(record, identity)) };
  if (!isLogin && JSON.stringify(next) === JSON.stringify(record)) return undefined;
  return {
    ...next,
    ...(isLatest && { assertedAt }),
    lastLoginAt: isLogin ? now : (record.lastLoginAt ?? authTime),
  };
}
