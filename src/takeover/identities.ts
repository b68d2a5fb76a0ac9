import type { Directory } from '../directory/directory.ts';
import type { Subject } from '../directory/subject.ts';
import { keyOf } from '../directory/tables.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import type { Ledger } from './ledger.ts';

/** What a Dex newer than 2.45 keeps about people. */
export interface Identities {
  /** Those whose block is not adopted yet. */
  blocked: Subject[];
  /** How many have enrolled a second factor, which is not adopted. */
  enrolled: number;
}

export async function readIdentities(dex: DexStore, ledger: Ledger, now: number): Promise<Identities> {
  const found: Identities = { blocked: [], enrolled: 0 };
  for await (const identity of dex.all('userIdentity')) {
    // It names no one.
    if ('damaged' in identity) continue;
    const { userID: userId, connectorID: connectorId, blockedUntil, hasSecondFactor } = identity;
    const isNewBlock = (blockedUntil ?? 0) > now && !(await ledger.blocks.get(keyOf(connectorId, userId)));
    if (isNewBlock) found.blocked.push({ userId, connectorId });
    if (hasSecondFactor) found.enrolled++;
  }
  return found;
}

/** Our blocks have no end, so these last until an operator lifts them. */
export async function adoptBlocks(blocked: Subject[], directory: Directory, ledger: Ledger): Promise<void> {
  for (const { connectorId, userId } of blocked) {
    const key = keyOf(connectorId, userId);
    await directory.tables.users.update(key, (user) => ({
      ...(user ?? directory.blank(connectorId, userId)),
      disabled: true,
    }));
    await ledger.revoke({ connectorId, name: userId });
    await ledger.blocks.put(key, true);
  }
}
