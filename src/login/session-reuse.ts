import type { Context } from 'koa';
import type { Clock } from '../../connectors/services.ts';
import type { Catalog, Upstream } from '../catalog/catalog.ts';
import { serves, signsPeopleIn } from './connector-choice.ts';
import type { Downstreams } from './downstream.ts';
import type { Login, LoginOptions } from './pending-login.ts';
import type { Authentication } from './authentication.ts';
import type { Session, Sessions } from './sessions.ts';
import type { UpstreamTokens } from './upstream-tokens.ts';

interface Parts {
  sessions: Sessions;
  upstreamTokens: UpstreamTokens;
  catalog: Catalog;
  downstreams: Downstreams;
  now: Clock;
}

export function isExpectedUser(
  { expectedUser }: LoginOptions,
  { connectorId, identity }: Authentication,
): boolean {
  return (
    !expectedUser || (expectedUser.connectorId === connectorId && expectedUser.userId === identity.userId)
  );
}

function meets(options: LoginOptions, authentication: Authentication, now: number): boolean {
  const tooOld = now - authentication.authTime > (options.maxAgeSeconds ?? Infinity) * 1000;
  const otherConnector =
    options.connectorId !== undefined && options.connectorId !== authentication.connectorId;
  // Another trip upstream may bring the refresh token that the first did not ask for.
  const lacksRefresh =
    options.offline && !options.passive && !authentication.offline && !authentication.refresh;
  const fresh = options.forceLogin || options.selectAccount;
  return !(fresh || tooOld || otherConnector || lacksRefresh) && isExpectedUser(options, authentication);
}

/** Single sign-on between apps. */
export class SessionReuse {
  constructor(private readonly parts: Parts) {}

  /** The browser's session, if it may stand in for a trip to the upstream. */
  async sessionFor(ctx: Context, login: Login): Promise<Session | undefined> {
    const { sessions, catalog, now } = this.parts;
    const { app, pending } = login;
    const session = await sessions.ofBrowser(ctx);
    if (!session || !sessions.isLive(session)) return undefined;
    if (!meets(pending.options, session.authentication, now())) return undefined;
    const upstream = await catalog.upstream(session.authentication.connectorId);
    if (!upstream || !serves(upstream, login) || !signsPeopleIn(upstream)) return undefined;
    if (!(await this.#isSharedWith(session, app.id))) return undefined;
    const authentication = await this.#upToDate(upstream, session.authentication);
    return authentication && { ...session, authentication };
  }

  /** As in Dex: the app that the person signed in to says who may share its session, and that does not pass on. */
  async #isSharedWith(session: Session, wantedBy: string): Promise<boolean> {
    const { sessions, downstreams } = this.parts;
    const byDefault = sessions.settings.ssoSharedWithDefault === 'all' ? ['*'] : [];
    for (const { protocol, appId, direct } of session.participants) {
      if (!direct) continue;
      if (appId === wantedBy) return true;
      const app = await downstreams.get(protocol)?.findApp(appId);
      if (app && (app.ssoSharedWith ?? byDefault).some((id) => id === '*' || id === wantedBy)) return true;
    }
    return false;
  }

  /** Undefined if the person is known to be gone. */
  async #upToDate(
    { connector }: Upstream,
    authentication: Authentication,
  ): Promise<Authentication | undefined> {
    const { upstreamTokens, now } = this.parts;
    // An app's refresh may have learnt since that the upstream changed the person's groups, or ended the login.
    if (authentication.sharedUpstream) {
      const shared = await upstreamTokens.table.get(authentication.sharedUpstream);
      if (!shared || shared.lapsed) return undefined;
      const { signIn, assertedAt = authentication.assertedAt } = shared;
      return { ...authentication, identity: signIn.identity, assertedAt };
    }
    if (!connector.reread) return authentication;
    const identity = await connector.reread(authentication.identity);
    return identity && { ...authentication, identity, assertedAt: now() };
  }
}
