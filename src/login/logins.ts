import type { Context } from 'koa';
import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import { hashSecret, randomSecret } from '../store/secrets.ts';
import { Ration } from '../store/frugal.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import type { Locks } from '../store/locks.ts';
import type { Form } from '../web/page-data.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { sourceOf, stateOf, traceOf } from '../web/request-state.ts';
import { ownerTag } from './authentication.ts';
import type { App, Authentication } from './authentication.ts';
import type { BrowserBinding } from './browser-binding.ts';
import type { Downstream, Downstreams } from './downstream.ts';
import { REPEAT_WINDOW_MS, staleLogin } from './pending-login.ts';
import type { Login, LoginOptions, PendingLogin, UpstreamTrip } from './pending-login.ts';

// Anyone can begin a login, so these two bound what abandoned ones can take up.
const MAX_PENDING_LOGINS = 20_000;
const MAX_REQUEST_BYTES = 8 * 1024;

const MAX_FINISHES = 10;

/** The parameter that carries a login's id between our own pages. */
const LOGIN_PARAMETER = 'req';

export interface NewLogin {
  protocol: string;
  app: App;
  request: unknown;
  options: LoginOptions;
}

interface Parts {
  /** How long a person has to finish one. */
  lifetimeMs: number;
  store: Store;
  locks: Locks;
  browsers: BrowserBinding;
  downstreams: Downstreams;
  url: PublicUrl;
  now: Clock;
}

/** Keeps pending logins, and ties each to its browser and to the request's error page. */
export class Logins {
  readonly #table: Table<PendingLogin>;
  readonly #strangersSteps: Ration;

  constructor(private readonly parts: Parts) {
    this.#strangersSteps = new Ration(parts.store, 'steps of logins');
    this.#table = new Table(parts.store, 'logins', {
      expiresAt: (login) => login.finished?.until ?? login.expiresAt,
      // A second answer may be another person's.
      tags: ({ authentication, unclaimed }) => [
        ...new Set(
          [authentication, unclaimed?.authentication].flatMap((proof) => (proof ? ownerTag(proof) : [])),
        ),
      ],
      capacity: { rows: MAX_PENDING_LOGINS, sourceOf: (login) => login.source },
    });
  }

  create(ctx: Context, { protocol, app, request, options }: NewLogin): Promise<Login> {
    const { browsers, lifetimeMs, now } = this.parts;
    if (Buffer.byteLength(JSON.stringify([request, options])) > MAX_REQUEST_BYTES) {
      const message = `the app's request, with its state, takes more than ${MAX_REQUEST_BYTES} bytes`;
      throw new Failure('bad_request', 'request_too_large', message, { fields: { client_id: app.id } });
    }
    const pending: PendingLogin = {
      browser: browsers.mark(ctx),
      source: sourceOf(ctx),
      protocol,
      appId: app.id,
      request,
      options,
      expiresAt: now() + lifetimeMs,
      story: Object.assign(traceOf(ctx), { appId: app.id }),
    };
    return this.#attach(ctx, { id: randomSecret(), app, pending, version: null });
  }

  /** Whichever browser asks. */
  async find(ctx: Context, id: string | null): Promise<Login | undefined> {
    const stored = id ? await this.#table.find(hashSecret(id)) : undefined;
    if (!id || !stored) return undefined;
    const { protocol, appId } = stored.value;
    const app = await this.parts.downstreams.get(protocol)?.findApp(appId);
    if (!app) throw staleLogin(`the app "${appId}" was removed during the login`);
    return this.#attach(ctx, { id, app, pending: stored.value, version: stored.version });
  }

  /** Runs `step` on the login that a link or form of ours names. The id and the cookie together defeat CSRF. */
  async step(ctx: Context, params: URLSearchParams, step: (login: Login) => Promise<void>): Promise<void> {
    const login = await this.#require(ctx, params.get(LOGIN_PARAMETER));
    this.parts.browsers.require(ctx, login.pending.browser);
    await this.locked(ctx, login, step);
  }

  /** A step on one of our pages. Once the login is over, a form may be sent again, but Back leads nowhere. */
  onPage(ctx: Context, params: URLSearchParams, step: (login: Login) => Promise<void>): Promise<void> {
    return this.step(ctx, params, (login) => {
      if (login.pending.finished && ctx.method !== 'POST') throw staleLogin('this login is finished');
      return step(login);
    });
  }

  /** One request at a time works on a login, so that a second click sees what the first one did. */
  async locked(ctx: Context, found: Login, step: (login: Login) => Promise<void>): Promise<void> {
    if (!found.pending.authentication) this.#strangersSteps.spend(sourceOf(ctx));
    const key = hashSecret(found.id);
    return this.parts.locks.withLock(key, async () => {
      const isCurrent = (await this.#table.find(key))?.version === found.version;
      await step(isCurrent ? found : await this.#require(ctx, found.id));
    });
  }

  /** The trip upstream whose answer the login takes now. */
  awaitedTrip({ pending: { upstream, answered } }: Login): UpstreamTrip | undefined {
    return upstream ?? (answered && answered.until > this.parts.now() ? answered.upstream : undefined);
  }

  async save(login: Login): Promise<void> {
    const version = await this.#table.put(hashSecret(login.id), login.pending, login.version);
    if (!version) throw staleLogin('another request moved this login on');
    login.version = version;
  }

  /** Fails if the login was revoked meanwhile. One that was never stored cannot be repeated. */
  async finish(login: Login): Promise<void> {
    const { pending } = login;
    pending.finished ??= { until: this.parts.now() + REPEAT_WINDOW_MS, receipts: [] };
    pending.finishes = (pending.finishes ?? 0) + 1;
    if (pending.finishes > MAX_FINISHES) throw staleLogin('this login was repeated too often');
    if (login.version !== null) await this.save(login);
  }

  /** Keeps what a repeat must know of the outcome. Fails if the login was revoked meanwhile. */
  async noteOutcome(
    login: Login,
    authentication: Authentication,
    receipt: string | undefined,
  ): Promise<void> {
    login.pending.authentication = authentication;
    if (receipt) login.pending.finished?.receipts.push(receipt);
    if (login.version !== null) await this.save(login);
  }

  /** The app is known to have what this login gave it. */
  async wasCollected(login: Login): Promise<boolean> {
    for (const receipt of login.pending.finished?.receipts ?? []) {
      if (await this.downstreamOf(login).wasCollected?.(receipt)) return true;
    }
    return false;
  }

  /** Ends the logins in which this person has signed in, and that wait for a further step. */
  async revokeOwner(tag: string): Promise<void> {
    for await (const { key } of this.#table.scan(tag)) await this.#table.take(key);
  }

  downstreamOf({ pending }: Login): Downstream {
    const downstream = this.parts.downstreams.get(pending.protocol);
    if (!downstream) throw staleLogin(`${pending.protocol} apps were turned off during the login`);
    return downstream;
  }

  link(login: Login, path: string, query: Record<string, string> = {}): string {
    return this.parts.url(path, { [LOGIN_PARAMETER]: login.id, ...query });
  }

  form(login: Login, path: string): Form {
    return { action: this.parts.url(path), hidden: { [LOGIN_PARAMETER]: login.id } };
  }

  async #require(ctx: Context, id: string | null): Promise<Login> {
    const login = await this.find(ctx, id);
    if (!login) throw staleLogin('no such login: it expired or was finished');
    return login;
  }

  async #attach(ctx: Context, held: Omit<Login, 'peers' | 'grantType'>): Promise<Login> {
    const { app, pending } = held;
    const { request, options, story: trace } = pending;
    const login: Login = { ...held, peers: [], grantType: options.grantType ?? 'authorization_code' };
    const state = stateOf(ctx);
    state.trace = trace;
    state.login = {
      appName: app.name,
      wayBack: (failure) =>
        this.downstreamOf(login).refusal({ app, request, failure, reference: trace.reference }),
    };
    // Last, so that its refusal too has a way back to the app.
    login.peers = (await this.downstreamOf(login).findPeers?.(app, request)) ?? [];
    return login;
  }
}
