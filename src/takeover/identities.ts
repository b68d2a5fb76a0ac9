import type { Directory } from '../directory/directory.ts';
import type { Subject } from '../directory/subject.ts';
import { keyOf } from '../directory/tables.ts';
import { userTag } from '../login/authentication.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import type { Damaged } from './dex-store/records.ts';
import type { Ledger } from './ledger.ts';

/** What a Dex newer than 2.45 keeps about people. */
export interface Identities {
  blocked: Subject[];
  /** How many have enrolled a second factor, which is not adopted. */
  enrolled: number;
  damaged: Damaged[];
}

export async function readIdentities(dex: DexStore, now: number): Promise<Identities> {
  const found: Identities = { blocked: [], enrolled: 0, damaged: [] };
  for await (const identity of dex.all('userIdentity')) {
    if ('damaged' in identity) {
      found.damaged.push(identity);
      continue;
    }
    const { userID: userId, connectorID: connectorId, blockedUntil, hasSecondFactor } = identity;
    if ((blockedUntil ?? 0) > now) found.blocked.push({ userId, connectorId });
    if (hasSecondFactor) found.enrolled++;
  }
  return found;
}

/** Our blocks have no end, so these last until an operator lifts them. */
export async function adoptBlocks(blocked: Subject[], directory: Directory, ledger: Ledger): Promise<void> {
  for (const { connectorId, userId } of blocked) {
    const key = userTag(connectorId, userId);
    if (await ledger.entries.get(key)) continue;
    await directory.tables.users.update(keyOf(connectorId, userId), (user) => ({
      ...(user ?? directory.blank(connectorId, userId)),
      disabled: true,
    }));
    await ledger.revoke({ connectorId, name: userId });
    await ledger.entries.put(key, true);
  }
}
