import type { Identity } from '../../connectors/connector.ts';
import { doubtAboutEmail } from '../policy/email.ts';
import { homeAddressOf } from './guest-names.ts';
import { foldCase, type ScimUser } from './tables.ts';
import type { UserSource } from './user.ts';

/** The person's address in lower case, if the connector vouches for it. */
export function vouchedEmail(connector: UserSource, identity: Identity): string | undefined {
  return identity.email && !doubtAboutEmail(connector, identity) ? foldCase(identity.email) : undefined;
}

/** The addresses in lower case that the person may have, whether or not anyone vouches for them. */
export function claimedEmails({ email = '', userId }: Identity): string[] {
  // Whoever has a tenant can make up a guest's name, so at a login it proves no address.
  const claimed = [email.trim(), homeAddressOf(email), homeAddressOf(userId)];
  return [...new Set(claimed.flatMap((address) => (address ? foldCase(address) : [])))];
}

export function namesOf({ userName, externalId }: ScimUser): string[] {
  return [userName, externalId, homeAddressOf(userName)].filter((name) => name !== undefined);
}

/** Ids are compared exactly, except those that are addresses, whose case IdPs do not keep steady. */
export function namesId(user: ScimUser, userId: string): boolean {
  return userId.includes('@') ? namesEmail(user, foldCase(userId)) : namesOf(user).includes(userId);
}

/** Whether the record has this address only as a guest's own, which a member of the tenant may have as their name. */
export function namesAsGuest({ userName, externalId = '' }: ScimUser, address: string): boolean {
  const home = homeAddressOf(userName);
  return (
    home !== undefined && foldCase(home) === foldCase(address) && foldCase(externalId) !== foldCase(address)
  );
}

export function namesEmail(user: ScimUser, foldedEmail: string): boolean {
  return namesOf(user).some((name) => foldCase(name) === foldedEmail);
}
