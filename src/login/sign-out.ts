import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import { ownerTag, userTag } from './authentication.ts';
import type { App } from './authentication.ts';
import type { Downstream, Downstreams, Logout } from './downstream.ts';
import type { Logins } from './logins.ts';
import type { Participant, Session, Sessions } from './sessions.ts';
import type { SharedUpstreams } from './shared-upstreams.ts';

/** The tokens that logins have led to. Both methods return the ids of the apps that held the ended ones. */
export interface Revocable {
  revokeOwner(tag: string): Promise<string[]>;
  revokeSession(sessionId: string): Promise<string[]>;
}

interface Parts {
  sessions: Sessions | undefined;
  logins: Logins;
  sharedUpstreams: SharedUpstreams;
  downstreams: Downstreams;
  grants: Revocable;
  log: Logger;
}

/** What an app must be told, without the identity that the session held. */
export type LogoutDebt = Pick<Participant, 'protocol' | 'appId'> & Omit<Logout<App>, 'app'>;

export function debtsOf({ id, authentication, participants }: Session): LogoutDebt[] {
  const person = { connectorId: authentication.connectorId, userId: authentication.identity.userId };
  return participants.map(({ protocol, appId, logoutState }) => ({
    protocol,
    appId,
    ...person,
    sessionId: id,
    state: logoutState,
  }));
}

export async function addressee(
  downstreams: Downstreams,
  debt: LogoutDebt,
): Promise<{ downstream: Downstream; logout: Logout<App> } | undefined> {
  const downstream = downstreams.get(debt.protocol);
  const app = await downstream?.findApp(debt.appId);
  return downstream && app && { downstream, logout: { ...debt, app } };
}

/** The part of signing out that needs no browser. */
export class SignOut {
  constructor(private readonly parts: Parts) {}

  /** Ends all that one person holds, and tells their apps. */
  async user(connectorId: string, userId: string): Promise<{ sessions: number; grants: number }> {
    const { logins, sessions, grants, sharedUpstreams } = this.parts;
    const tag = userTag(connectorId, userId);
    await logins.revokeOwner(tag);
    const ended = await this.#take((await sessions?.tagged(tag)) ?? []);
    const holders = await grants.revokeOwner(tag);
    for await (const { key } of sharedUpstreams.table.scan(tag)) await sharedUpstreams.table.take(key);

    const debts = ended.flatMap(debtsOf);
    const withoutSession = [...new Set(holders)].filter((id) => !debts.some(({ appId }) => appId === id));
    const person = { connectorId, userId, sessionId: undefined, state: undefined };
    await this.#notify([
      ...debts,
      ...withoutSession.map((appId) => ({ protocol: 'oidc', appId, ...person })),
    ]);
    return { sessions: ended.length, grants: holders.length };
  }

  /** Ends these and the rest of their lines. Returns the sessions that this call ended, the newest first. */
  async sessions(wanted: Session[]): Promise<Session[]> {
    const { logins, sessions, grants, log } = this.parts;
    const lines = sessions ? await Promise.all(wanted.map((session) => sessions.lineOf(session))) : [];
    const ended = await this.#take(lines.flat().toSorted((a, b) => b.startedAt - a.startedAt));
    for (const { id, authentication } of ended) {
      // Else the next person at this browser could go back to an approval page.
      await logins.revokeOwner(ownerTag(authentication));
      await grants.revokeSession(id);
      const { connectorId, identity } = authentication;
      log.info('logout', { connector_id: connectorId, user_id: identity.userId });
    }
    await this.#notify(ended.flatMap(debtsOf));
    return ended;
  }

  async #take(wanted: Session[]): Promise<Session[]> {
    const { sessions } = this.parts;
    const taken = sessions ? await Promise.all(wanted.map(({ id }) => sessions.take(id))) : [];
    return taken.filter((session) => session !== undefined);
  }

  /** An app that is down must not keep the others signed in. */
  async #notify(debts: LogoutDebt[]): Promise<void> {
    const tell = async (debt: LogoutDebt): Promise<void> => {
      try {
        const to = await addressee(this.parts.downstreams, debt);
        await to?.downstream.notifyLogout?.(to.logout);
      } catch (error) {
        this.parts.log.warn('back-channel logout failed', {
          client_id: debt.appId,
          detail: messageOf(error),
        });
      }
    };
    await Promise.all(debts.map(tell));
  }
}
