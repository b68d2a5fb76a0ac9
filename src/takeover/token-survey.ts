import { messageOf } from '../../connectors/failure.ts';
import { loginKey } from '../accounts/accounts.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import { connectorOf } from '../catalog/stored-entries.ts';
import { quote } from '../policy/quote.ts';
import type { Store } from '../store/store.ts';
import type { DexLogin, DexLogins } from './dex-logins.ts';
import type { Entries } from './entries.ts';
import { inFileOf, type TakeoverConfig } from './in-file.ts';
import { keysIn, Ledger, marksAgainst } from './ledger.ts';
import { holderOf, requireLiveAtDex, revokedHere } from './liveness.ts';
import { signInOf } from './upstream-state.ts';
import { grantIdOf } from './waiting-logins.ts';

export interface TokenSurvey {
  /** Each will be adopted at its first use, if the policy and the connector then agree. */
  waiting: number;
  adoptedEarlier: number;
  leftOut: { reason: string; count: number }[];
}

/** Counts Dex's refresh tokens by what their first use would meet. Only reads. */
export async function surveyTokens(
  logins: DexLogins,
  { config, store, entries }: { config: TakeoverConfig; store: Store; entries: Entries },
): Promise<TokenSurvey> {
  const ledger = new Ledger(store);
  const [adopted, marks] = [await keysIn(ledger.tokens), await keysIn(ledger.marks)];
  const inFile = inFileOf(config);
  const kept = <Row>(ofKind: { row?: Row }[]): Row[] => ofKind.flatMap(({ row }) => (row ? [row] : []));
  const clients = new Set([...inFile.client, ...kept(entries.client).map(({ id }) => id)]);
  const connectors = new Map([
    ...kept(entries.connector).map((row) => [row.id, connectorOf(row)] as const),
    ...inFile.connector,
  ]);
  const accounts = new Set([
    ...inFile.password.keys(),
    ...kept(entries.password).map(({ email }) => loginKey(email)),
  ]);

  function requireUsable(login: DexLogin): void {
    const { clientId, connectorId, claims } = login;
    requireLiveAtDex(login, { inFile, expiry: config.expiry, now: Date.now() });
    if (marksAgainst(holderOf(login)).some((mark) => marks.has(mark))) throw revokedHere();
    if (!clients.has(clientId)) throw new Error(`the client ${quote(clientId)} is left out`);
    const connector = connectors.get(connectorId);
    if (!connector) throw new Error(`the connector ${quote(connectorId)} is left out`);
    if (connectorId === LOCAL_CONNECTOR && !accounts.has(loginKey(claims.email))) {
      throw new Error('the password is left out');
    }
    const { notAfter = Infinity } = signInOf(login, connector).refresh ?? {};
    if (notAfter <= Date.now()) throw new Error("the login is older than its connector's refreshLifetime");
  }

  const counts = { waiting: 0, adoptedEarlier: 0 };
  const reasons = new Map<string, number>();
  for await (const login of logins.all()) {
    try {
      if ('damaged' in login) throw new Error(login.damaged);
      const isAdopted = adopted.has(grantIdOf(login.id));
      if (!isAdopted) requireUsable(login);
      counts[isAdopted ? 'adoptedEarlier' : 'waiting']++;
    } catch (error) {
      reasons.set(messageOf(error), (reasons.get(messageOf(error)) ?? 0) + 1);
    }
  }
  return { ...counts, leftOut: [...reasons].map(([reason, count]) => ({ reason, count })) };
}
