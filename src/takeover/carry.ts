import { grantTable } from '../oidc/grants.ts';
import type { Store } from '../store/store.ts';
import { CarriedLogins } from './carried-logins.ts';
import { LiveLogins } from './dex-logins.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import { keysIn, Ledger } from './ledger.ts';
import { grantIdOf } from './waiting-logins.ts';

const WRITES_AT_ONCE = 16;

/** Dex's records stay behind a copy, so the tokens that are not adopted yet go along as rows of ours. */
export async function carryWaitingLogins(
  dex: DexStore,
  target: Store,
  tell: (line: string) => void,
): Promise<void> {
  const ledger = new Ledger(target);
  const takeover = await ledger.takeover();
  if (!takeover || takeover.carried || takeover.closed) return;
  if (!takeover.finished)
    throw new Error(`the source's takeover from Dex broke off; run "narthex takeover" on it`);

  const adopted = await keysIn(ledger.tokens);
  for await (const { key, value } of grantTable(target).scan())
    if (value.inherited?.pending) adopted.delete(key);
  const { table } = new CarriedLogins(target);
  const batch: Parameters<typeof table.put>[] = [];
  const write = (): Promise<unknown> => Promise.all(batch.splice(0).map((row) => table.put(...row)));
  const counts = { carried: 0, damaged: 0 };
  tell("copying Dex's refresh tokens that have not been used here yet");
  for await (const login of new LiveLogins(dex).all()) {
    if ('damaged' in login) counts.damaged++;
    else if (login.isCurrent && !adopted.has(grantIdOf(login.id))) {
      counts.carried++;
      if (batch.push([login.id, login]) === WRITES_AT_ONCE) await write();
    }
  }
  await write();
  await ledger.amend(() => ({ carried: true }));
  tell(`Dex's refresh tokens: ${counts.carried} copied, live or not; ${counts.damaged} left out as damaged`);
}
