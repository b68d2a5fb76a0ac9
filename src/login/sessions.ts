import type { Context } from 'koa';
import type { Clock, Json } from '../../connectors/services.ts';
import { hashSecret, randomSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import type { Cookies } from '../web/cookies.ts';
import { ownerTag } from './authentication.ts';
import type { Authentication } from './authentication.ts';
import type { SessionsConfig } from './config.ts';
import { staleLogin } from './pending-login.ts';
import type { Login } from './pending-login.ts';
import type { UpstreamTokens } from './upstream-tokens.ts';

/** An app that was signed in during a session. */
export interface Participant {
  protocol: string;
  appId: string;
  /** The person signed in at the upstream for this app, so its `ssoSharedWith` applies. */
  direct: boolean;
  approvedScopes: string[];
  logoutState?: Json;
}

export interface Session {
  /** The hash of its cookie, and the claim `sid`. */
  id: string;
  authentication: Authentication;
  participants: Participant[];
  /** What `SignIn.session.keys` held in each of its logins, as tags. */
  upstreamTags: string[];
  /** Set when it took the place of the same person's lapsed session: the id of the first in that line. */
  line?: string;
  startedAt: number;
  usedAt: number;
}

/** A session that a login is about to start or extend. */
interface Joining {
  id: string;
  authentication: Authentication;
  commit(logoutState: Json | undefined): Promise<void>;
}

export function upstreamTag(connectorId: string, key: string): string {
  return `upstream:${hashSecret(JSON.stringify([connectorId, key]))}`;
}

const lineTag = (line: string): string => `line:${line}`;

function withParticipant(participants: Participant[], { pending }: Login, logoutState?: Json): Participant[] {
  const before = participants.find(({ appId }) => appId === pending.appId);
  const approved = pending.approval === 'given' ? (pending.options.approval?.scopes ?? []) : [];
  const participant = {
    protocol: pending.protocol,
    appId: pending.appId,
    direct: !pending.reusedSession || (before?.direct ?? false),
    approvedScopes: [...new Set([...(before?.approvedScopes ?? []), ...approved])],
    logoutState,
  };
  return [...participants.filter((other) => other !== before), participant];
}

/** Browser sessions. They exist only when the config has `sessions`. */
export class Sessions {
  readonly #table: Table<Session>;

  constructor(
    private readonly parts: { store: Store; cookies: Cookies; upstreamTokens: UpstreamTokens; now: Clock },
    readonly settings: SessionsConfig,
  ) {
    this.#table = new Table(parts.store, 'sessions', {
      // An idle session signs no one in, but a later logout must still find its apps.
      expiresAt: (session) => session.startedAt + settings.absoluteLifetime,
      tags: ({ authentication, upstreamTags, line }) => [
        ownerTag(authentication),
        ...upstreamTags,
        ...(line ? [lineTag(line)] : []),
      ],
    });
  }

  /** Also one that is no longer live. */
  get(id: string): Promise<Session | undefined> {
    return this.#table.get(id);
  }

  /** The session that the browser's cookie names, even if it has ended. */
  idInBrowser(ctx: Context): string | undefined {
    const cookie = this.parts.cookies.get(ctx, this.settings.cookieName);
    return cookie ? hashSecret(cookie) : undefined;
  }

  /** Also one that is no longer live. */
  async ofBrowser(ctx: Context): Promise<Session | undefined> {
    const id = this.idInBrowser(ctx);
    return id ? this.get(id) : undefined;
  }

  /** The sessions that followed one another in one browser. To the person they are one, and so end together. */
  async lineOf({ id, line = id }: Session): Promise<Session[]> {
    const [first, later] = await Promise.all([this.get(line), this.tagged(lineTag(line))]);
    return first ? [first, ...later] : later;
  }

  async tagged(tag: string): Promise<Session[]> {
    return (await this.#table.list({ tag })).map(({ value }) => value);
  }

  isLive({ startedAt, usedAt, authentication }: Session): boolean {
    const { absoluteLifetime, validIfNotUsedFor } = this.settings;
    const upstreamEnd = authentication.session?.notAfter ?? Infinity;
    return this.parts.now() < Math.min(startedAt + absoluteLifetime, usedAt + validIfNotUsedFor, upstreamEnd);
  }

  /** The browser's live session, if it is this person's. */
  async ofPerson(ctx: Context, authentication: Authentication): Promise<Session | undefined> {
    const session = await this.#heldBy(ctx, authentication);
    return session && this.isLive(session) ? session : undefined;
  }

  async join(ctx: Context, login: Login, proof: Authentication): Promise<Joining> {
    const { cookies, upstreamTokens, now } = this.parts;
    const { cookieName, absoluteLifetime } = this.settings;
    const { reusedSession } = login.pending;
    const held = await this.#heldBy(ctx, proof);
    const existing = held && this.isLive(held) ? held : undefined;
    if (reusedSession && existing?.id !== reusedSession)
      throw staleLogin('the session ended during the login');

    const cookie = randomSecret();
    const id = existing?.id ?? hashSecret(cookie);
    const line = existing ? existing.line : (held?.line ?? held?.id);
    const startedAt = existing?.startedAt ?? now();
    const authentication = await upstreamTokens.share(proof, startedAt + absoluteLifetime);
    const upstreamTags = (proof.session?.keys ?? []).map((key) => upstreamTag(proof.connectorId, key));

    const commit = async (logoutState: Json | undefined): Promise<void> => {
      const saved = await this.#table.update(id, (current) => {
        if (existing && !current) return undefined;
        // A login that waited on a page must not bring back the groups that a later one replaced.
        const overtaken = current && current.authentication.assertedAt > authentication.assertedAt;
        return {
          id,
          line,
          authentication: overtaken ? current.authentication : authentication,
          participants: withParticipant(current?.participants ?? [], login, logoutState),
          upstreamTags: [...new Set([...upstreamTags, ...(current?.upstreamTags ?? [])])].slice(0, 20),
          startedAt,
          usedAt: now(),
        };
      });
      if (!saved) throw staleLogin('the session ended during the login');
      if (!existing) cookies.set(ctx, cookieName, cookie, absoluteLifetime);
    };
    return { id, authentication, commit };
  }

  /** Returns the session to one caller only. */
  take(id: string): Promise<Session | undefined> {
    return this.#table.take(id);
  }

  async forgetIfEnded(ctx: Context): Promise<void> {
    const id = this.idInBrowser(ctx);
    if (id && !(await this.get(id))) this.parts.cookies.clear(ctx, this.settings.cookieName);
  }

  async #heldBy(ctx: Context, person: Authentication): Promise<Session | undefined> {
    const session = await this.ofBrowser(ctx);
    return session && ownerTag(session.authentication) === ownerTag(person) ? session : undefined;
  }
}
