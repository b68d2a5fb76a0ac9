import type { Context } from 'koa';
import { Failure, messageOf } from '../../connectors/failure.ts';
import type { BrowserMessage, Clock, Json, Logger } from '../../connectors/services.ts';
import { hashSecret, randomSecret } from '../store/secrets.ts';
import { Ration } from '../store/frugal.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import type { Locks } from '../store/locks.ts';
import { readFrontChannelMessage, readParams } from '../web/body.ts';
import { HttpFailure } from '../web/http-failure.ts';
import type { Pages } from '../web/pages.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { sourceOf, traceOf } from '../web/request-state.ts';
import type { Route } from '../web/route.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Downstreams } from './downstream.ts';
import { REPEAT_WINDOW_MS } from './pending-login.ts';
import { upstreamTag } from './sessions.ts';
import type { Session, Sessions } from './sessions.ts';
import { recipientOf, noticesOf } from './sign-out.ts';
import type { LogoutNotice, SignOut } from './sign-out.ts';

interface Parts {
  sessions: Sessions | undefined;
  signOut: SignOut;
  catalog: Catalog;
  downstreams: Downstreams;
  store: Store;
  locks: Locks;
  pages: Pages;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

type Stop = { app: LogoutNotice } | { connectorId: string; sessionId: string; state: Json };

interface PendingLogout {
  stops: Stop[];
  last?: BrowserMessage;
  lastIfPartial?: BrowserMessage;
  expiresAt: number;
}

interface LogoutRequest {
  sessions: Session[];
  /** The app or the upstream that asked needs no telling. */
  askedBy: { appId: string } | 'upstream' | 'person';
  /** Where the browser goes in the end. Left out, a page says that the person is signed out. */
  last?: BrowserMessage;
  /** Takes the place of `last` if an app on the way did not log out. */
  lastIfPartial?: BrowserMessage;
}

const LOGOUT_LIFETIME_MS = 10 * 60_000;
const CALLBACK_PATH = '/logout/callback';

/** `ended` has the newest first. In one browser, an app's newer session has replaced its older one. */
function stopsFor(ended: Session[], askedBy: LogoutRequest['askedBy']): Stop[] {
  const asker = typeof askedBy === 'object' ? askedBy.appId : undefined;
  const apps = new Map<string, Stop>();
  for (const session of ended) {
    for (const app of noticesOf(session)) {
      const key = `${session.line ?? session.id} ${app.appId}`;
      if (app.appId !== asker && !apps.has(key)) apps.set(key, { app });
    }
  }
  const upstreams = ended.flatMap(({ id, authentication: { connectorId, session } }) =>
    session && askedBy !== 'upstream' ? [{ connectorId, sessionId: id, state: session.state }] : [],
  );
  return [...apps.values(), ...upstreams];
}

const asPartial = (logout: PendingLogout): PendingLogout => ({
  ...logout,
  last: logout.lastIfPartial ?? logout.last,
});

/** Ends sessions at once, then walks the browser past each SAML app and the upstream. */
export class LogoutJourney {
  readonly #table: Table<PendingLogout>;
  readonly #repeats: Ration;

  constructor(private readonly parts: Parts) {
    this.#repeats = new Ration(parts.store, 'repeated logouts', 60);
    this.#table = new Table(parts.store, 'logouts', { expiresAt: (logout) => logout.expiresAt });
  }

  async begin(ctx: Context, { sessions, askedBy, last, lastIfPartial }: LogoutRequest): Promise<void> {
    await this.#next(ctx, {
      stops: await this.#end(ctx, sessions, askedBy),
      last,
      lastIfPartial,
      expiresAt: this.parts.now() + LOGOUT_LIFETIME_MS,
    });
  }

  async resume(ctx: Context, id: string, { failed = false } = {}): Promise<void> {
    const logout = await this.#table.take(hashSecret(id));
    if (!logout) {
      throw new Failure('bad_request', 'logout_stale', 'the answer names no logout in progress', {
        advice: 'This sign-out has expired or is already finished. To be sure, close your browser.',
      });
    }
    await this.#next(ctx, failed ? asPartial(logout) : logout);
  }

  routes(): Route[] {
    return [
      {
        methods: ['GET', 'POST'],
        path: CALLBACK_PATH,
        handle: async (ctx) => this.resume(ctx, (await readParams(ctx)).get('state') ?? ''),
      },
      {
        methods: ['GET', 'POST'],
        path: '/connectors/:id/logout',
        handle: (ctx, { id = '' }) => this.#fromUpstream(ctx, id),
      },
    ];
  }

  /** A second click finds the sessions gone, and its browser has dropped the first walk. It gets the same stops. */
  async #end(ctx: Context, wanted: Session[], askedBy: LogoutRequest['askedBy']): Promise<Stop[]> {
    const { signOut, sessions, locks, now } = this.parts;
    const end = async (): Promise<Stop[]> => stopsFor(await signOut.sessions(wanted), askedBy);
    const own = sessions?.idInBrowser(ctx);
    // Anyone can make up a cookie.
    if (!own || (wanted.length === 0 && !this.#repeats.allows(sourceOf(ctx)))) return end();
    const key = `repeat:${hashSecret(JSON.stringify([own, askedBy]))}`;
    return locks.withLock(key, async () => {
      const stops = await end();
      if (stops.length === 0) return (await this.#table.get(key))?.stops ?? [];
      await this.#table.put(key, { stops, expiresAt: now() + REPEAT_WINDOW_MS });
      return stops;
    });
  }

  async #fromUpstream(ctx: Context, connectorId: string): Promise<void> {
    const { catalog, sessions } = this.parts;
    const connector = (await catalog.upstream(connectorId))?.connector;
    if (!connector?.receiveLogout) {
      throw new HttpFailure(404, 'not_found', 'no connector with logout has this id', { routine: true });
    }
    traceOf(ctx).connectorId = connectorId;
    const notice = await connector.receiveLogout(await readFrontChannelMessage(ctx));
    if (notice.type === 'response') return this.resume(ctx, notice.id);
    const named: Session[] = [];
    for (const key of notice.sessionKeys)
      named.push(...((await sessions?.tagged(upstreamTag(connectorId, key))) ?? []));
    await this.begin(ctx, { sessions: named, askedBy: 'upstream', last: notice.reply });
  }

  async #next(ctx: Context, begun: PendingLogout): Promise<void> {
    const { pages, sessions, downstreams, url } = this.parts;
    const id = randomSecret();
    let logout = begun;
    const send = async (message: BrowserMessage, nextStop: number): Promise<void> => {
      await this.#table.put(hashSecret(id), { ...logout, stops: begun.stops.slice(nextStop) });
      pages.send(ctx, message);
    };
    for (const [index, stop] of begun.stops.entries()) {
      // An app can walk a logout by itself, and the upstream's message may hold the upstream's ID token.
      if ('sessionId' in stop && stop.sessionId !== sessions?.idInBrowser(ctx)) {
        if (ctx.method !== 'POST') continue;
        // A POST from another site brings no Lax cookie. A redirect does.
        return send({ method: 'GET', url: url(CALLBACK_PATH, { state: id }) }, index);
      }
      const message = await this.#messageFor(stop, id);
      if (message) return send(message, index + 1);
      if ('app' in stop && downstreams.get(stop.app.protocol)?.logoutMessage) logout = asPartial(logout);
    }
    await sessions?.forgetIfEnded(ctx);
    if (logout.last) return pages.send(ctx, logout.last);
    pages.show(ctx, 'notice', { title: 'You are signed out', text: 'You can close this page.' });
  }

  async #messageFor(stop: Stop, id: string): Promise<BrowserMessage | undefined> {
    const { catalog, downstreams, log } = this.parts;
    try {
      if ('app' in stop) {
        const to = await recipientOf(downstreams, stop.app);
        return await to?.downstream.logoutMessage?.(to.logout, id);
      }
      return await (
        await catalog.upstream(stop.connectorId)
      )?.connector.beginLogout?.({ id, state: stop.state });
    } catch (error) {
      const party = 'app' in stop ? { client_id: stop.app.appId } : { connector_id: stop.connectorId };
      log.warn('logout was not passed on', { ...party, detail: messageOf(error) });
      return undefined;
    }
  }
}
