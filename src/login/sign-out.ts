import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import { ownerTag, userTag } from './authentication.ts';
import type { App } from './authentication.ts';
import type { Downstream, Downstreams, Logout } from './downstream.ts';
import type { Logins } from './logins.ts';
import type { Participant, Session, Sessions } from './sessions.ts';
import type { UpstreamTokens } from './upstream-tokens.ts';

/** The tokens of a client, of a connector, of a person there by id or email, or of that person at one client. */
export type Revocation =
  | { clientId: string; connectorId?: never; name?: never }
  | { connectorId: string; name?: string; clientId?: string };

/** The tokens that logins have led to. The first two return the ids of the apps that held the ended ones. */
export interface Revocable {
  revokeUser(connectorId: string, userId: string): Promise<string[]>;
  revokeSession(sessionId: string): Promise<string[]>;
  /** Only those that the broker before us issued, and that we have not seen yet. */
  revokeInherited(revocation: Revocation): Promise<void>;
}

interface Parts {
  sessions: Sessions | undefined;
  logins: Logins;
  upstreamTokens: UpstreamTokens;
  downstreams: Downstreams;
  grants: Revocable;
  log: Logger;
}

/** What an app must be told, without the identity that the session held. */
export type LogoutNotice = Pick<Participant, 'protocol' | 'appId'> & Omit<Logout<App>, 'app'>;

export function noticesOf({ id, authentication, participants }: Session): LogoutNotice[] {
  const person = { connectorId: authentication.connectorId, userId: authentication.identity.userId };
  return participants.map(({ protocol, appId, logoutState }) => ({
    protocol,
    appId,
    ...person,
    sessionId: id,
    state: logoutState,
  }));
}

export async function recipientOf(
  downstreams: Downstreams,
  notice: LogoutNotice,
): Promise<{ downstream: Downstream; logout: Logout<App> } | undefined> {
  const downstream = downstreams.get(notice.protocol);
  const app = await downstream?.findApp(notice.appId);
  return downstream && app && { downstream, logout: { ...notice, app } };
}

/** The part of signing out that needs no browser. */
export class SignOut {
  constructor(private readonly parts: Parts) {}

  /** Ends all that one person holds, and tells their apps. */
  async user(connectorId: string, userId: string): Promise<{ sessions: number; grants: number }> {
    const { logins, sessions, grants, upstreamTokens } = this.parts;
    const tag = userTag(connectorId, userId);
    await logins.revokeOwner(tag);
    const ended = await this.#take((await sessions?.tagged(tag)) ?? []);
    const holders = await grants.revokeUser(connectorId, userId);
    for await (const { key } of upstreamTokens.table.scan(tag)) await upstreamTokens.table.take(key);

    const notices = ended.flatMap(noticesOf);
    const withoutSession = [...new Set(holders)].filter((id) => !notices.some(({ appId }) => appId === id));
    const person = { connectorId, userId, sessionId: undefined, state: undefined };
    await this.#notify([
      ...notices,
      ...withoutSession.map((appId) => ({ protocol: 'oidc', appId, ...person })),
    ]);
    return { sessions: ended.length, grants: holders.length };
  }

  /** For people who have no record here, but may hold inherited tokens: by id or email, or all of a connector's. */
  async strangers(connectorId: string, names?: string[]): Promise<void> {
    for (const name of names ?? [undefined]) await this.parts.grants.revokeInherited({ connectorId, name });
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
    await this.#notify(ended.flatMap(noticesOf));
    return ended;
  }

  async #take(wanted: Session[]): Promise<Session[]> {
    const { sessions } = this.parts;
    const taken = sessions ? await Promise.all(wanted.map(({ id }) => sessions.take(id))) : [];
    return taken.filter((session) => session !== undefined);
  }

  /** An app that is down must not keep the others signed in. */
  async #notify(notices: LogoutNotice[]): Promise<void> {
    const tell = async (notice: LogoutNotice): Promise<void> => {
      try {
        const to = await recipientOf(this.parts.downstreams, notice);
        await to?.downstream.notifyLogout?.(to.logout);
      } catch (error) {
        this.parts.log.warn('back-channel logout failed', {
          client_id: notice.appId,
          detail: messageOf(error),
        });
      }
    };
    await Promise.all(notices.map(tell));
  }
}
