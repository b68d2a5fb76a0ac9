import type { Identity } from '../../connectors/connector.ts';
import { hasUnreadable } from '../../connectors/kit/unreadable.ts';

/** Something that a rule reads, and that the upstream may have kept from us. */
export interface UnknownClaim {
  code: 'groups_unknown' | 'email_unknown' | 'claims_unknown';
  text: string;
}

/** The fields of `user` and `upstream` that an expression names. Undefined when it may read any. */
export interface FieldsRead {
  groups: boolean;
  user: string[] | undefined;
  upstream: string[] | undefined;
}

export function unknownGroups({ groupsDoubt }: Identity): UnknownClaim | undefined {
  if (!groupsDoubt) return undefined;
  return { code: 'groups_unknown', text: `the user's groups are unknown (${groupsDoubt})` };
}

export function unknownClaim({ claimsDoubt }: Identity, name: string): UnknownClaim | undefined {
  return claimsDoubt ? { code: 'claims_unknown', text: `${name} is unknown (${claimsDoubt})` } : undefined;
}

export function unknownEmail(
  { emailDoubt }: Identity,
  { user, upstream }: FieldsRead,
): UnknownClaim | undefined {
  const isRead = [user, upstream].some(
    (fields) => fields?.some((field) => field.startsWith('email')) ?? true,
  );
  if (!emailDoubt || !isRead) return undefined;
  return { code: 'email_unknown', text: `the user's email is unknown (${emailDoubt})` };
}

/** So that neither `has()` nor `.?` can take what is unknown for absent. */
export function unknownAmong(identity: Identity, reads: FieldsRead): UnknownClaim | undefined {
  if (reads.groups && identity.groupsDoubt) return unknownGroups(identity);
  const partial = (reads.upstream ?? Object.keys(identity.upstream)).find((name) =>
    hasUnreadable(identity.upstream[name]),
  );
  if (partial !== undefined) {
    const text = `a value of the attribute ${JSON.stringify(partial)} could not be read`;
    return { code: 'claims_unknown', text };
  }
  if (!identity.claimsDoubt) return undefined;
  if (!reads.user || !reads.upstream) return unknownClaim(identity, 'some claim');
  const field = (['name', 'username', 'email'] as const).find(
    (name) => identity[name] === undefined && reads.user?.includes(name),
  );
  if (field) return unknownClaim(identity, `user.${field}`);
  const claim = reads.upstream.find((name) => !Object.hasOwn(identity.upstream, name));
  return claim === undefined ? undefined : unknownClaim(identity, `upstream.${claim}`);
}
