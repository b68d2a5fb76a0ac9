import type { Context } from 'koa';
import type { Note, SignIn } from '../../connectors/connector.ts';
import { takesPassword } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import type { Allowed, Applicant } from '../policy/decision.ts';
import { noteTaker } from '../telemetry/open-trace.ts';
import type { FailureLog } from '../web/failure-log.ts';
import type { Pages } from '../web/pages.ts';
import { stateOf } from '../web/request-state.ts';
import type { Admission } from './admission.ts';
import { authenticationOf } from './authentication.ts';
import type { Authentication } from './authentication.ts';
import type { Catalog, Upstream } from '../catalog/catalog.ts';
import { CHOOSER_PATH, showChooser } from './chooser.ts';
import type { JourneyConfig } from './config.ts';
import {
  namedUpstream,
  offeredUpstreams,
  refuseExchangeOnly,
  upstreamForAddress,
} from './connector-choice.ts';
import type { IdpHint } from './connector-choice.ts';
import type { LoginLog } from './login-log.ts';
import type { Logins, NewLogin } from './logins.ts';
import { approvalDeclined, REPEAT_WINDOW_MS, staleLogin } from './pending-login.ts';
import type { Login } from './pending-login.ts';
import { isExpectedUser } from './session-reuse.ts';
import type { SessionReuse } from './session-reuse.ts';
import type { Sessions } from './sessions.ts';

/** Where the journey sends someone who owes a second factor. The page there calls `advance`. */
export const SECOND_FACTOR_PATH = '/mfa';

/** Where it sends someone whose connector takes a password. The page there calls `authenticated`. */
export const passwordPath = (connectorId: string): string => `/auth/${encodeURIComponent(connectorId)}/login`;

interface Parts {
  settings: JourneyConfig;
  logins: Logins;
  catalog: Catalog;
  admission: Admission;
  sessions: Sessions | undefined;
  sessionReuse: SessionReuse | undefined;
  idpHint: IdpHint;
  pages: Pages;
  loginLog: LoginLog;
  failures: FailureLog;
  now: Clock;
}

/**
 * The steps of a login, whatever protocol the app speaks:
 *
 *     start -> reuse a session, or choose -> goUpstream -> authenticated
 *           -> advance: policy -> second factor -> approval -> issue
 *
 * `advance` picks the next step from the stored login alone, so no page can skip one.
 */
export class Journey {
  constructor(private readonly parts: Parts) {}

  async start(ctx: Context, wanted: NewLogin): Promise<void> {
    const login = await this.parts.logins.create(ctx, wanted);
    const { options } = login.pending;
    const tile = options.passive ? undefined : this.parts.idpHint.take(ctx, login.app.id);
    // Whoever clicked the tile may not be the person in this browser's session.
    if (tile && !options.connectorId) Object.assign(options, { connectorId: tile, selectAccount: true });
    this.noteTaker(login)('login began', { protocol: wanted.protocol, scopes: options.approval?.scopes });

    await this.#answeringQuietly(ctx, login, async () => {
      const session = await this.parts.sessionReuse?.sessionFor(ctx, login);
      if (!session) return this.#choose(ctx, login);
      this.noteTaker(login)('session reused', { groups: session.authentication.identity.groups });
      Object.assign(login.pending, { authentication: session.authentication, reusedSession: session.id });
      return this.advance(ctx, login);
    });
  }

  async goUpstream(ctx: Context, login: Login, { id: connectorId, connector }: Upstream): Promise<void> {
    const { admission, sessions, logins, pages } = this.parts;
    const { browser, source, protocol, appId, options, expiresAt, story: trace, finishes } = login.pending;
    const request = {
      id: login.id,
      // A session may later serve an app that needs them.
      groups: Boolean(options.groups) || sessions !== undefined || admission.needsGroups(login),
      offline: Boolean(options.offline),
      forceLogin: Boolean(options.forceLogin),
      maxAgeSeconds: options.maxAgeSeconds,
      loginHint: options.loginHint,
    };
    trace.connectorId = connectorId;
    refuseExchangeOnly(connector);
    const { send, state } = takesPassword(connector)
      ? { send: { method: 'GET' as const, url: logins.link(login, passwordPath(connectorId)) }, state: null }
      : await connector.begin(request);
    this.noteTaker(login)('sent to the upstream', { connector: connectorId });
    // Built anew, so that nothing proved at another connector carries over.
    const upstream = { connectorId, request, state };
    const kept = { browser, source, protocol, appId, options, expiresAt, story: trace, finishes };
    login.pending = { ...kept, request: login.pending.request, upstream };
    await logins.save(login);
    pages.send(ctx, send);
  }

  /** Turns the upstream's answer into proof. The login takes further answers only for a moment after the first. */
  proofOf(login: Login, signIn: SignIn, ticket?: string): Authentication {
    const upstream = this.parts.logins.awaitedTrip(login);
    if (!upstream) throw staleLogin('this login is not waiting for an upstream');
    delete login.pending.upstream;
    const until = login.pending.answered?.until ?? this.parts.now() + REPEAT_WINDOW_MS;
    login.pending.answered = { upstream, ticket, until };
    const { upstream: _raw, ...identity } = signIn.identity;
    this.noteTaker(login)('identity mapped', identity);
    return authenticationOf(upstream.connectorId, signIn, {
      now: this.parts.now(),
      offline: upstream.request.offline,
    });
  }

  /** Call only from the login's own browser. */
  async authenticated(ctx: Context, login: Login, authentication: Authentication): Promise<void> {
    if (!isExpectedUser(login.pending.options, authentication)) {
      throw new Failure(
        'refused',
        'login_required',
        'someone else signed in than the person whom the app named',
        {
          advice: 'The app asked for another account. Go back to the app and sign in with that one.',
        },
      );
    }
    // What followed an earlier answer was said of that one's person.
    delete login.pending.passedCode;
    delete login.pending.approval;
    delete login.pending.finished;
    login.pending.authentication = authentication;
    await this.advance(ctx, login);
  }

  /** Call only from the login's own browser. */
  async advance(ctx: Context, login: Login): Promise<void> {
    const { pending } = login;
    const { authentication } = pending;
    if (!authentication) throw staleLogin('no one has signed in to this login yet');
    if (pending.approval === 'declined') throw approvalDeclined();

    const assessment = await this.parts.admission.assess(login, authentication, pending.story);
    const refused = assessment.decision.allowed ? undefined : assessment.decision;
    const demanded = refused?.code === 'mfa_required';
    if (assessment.secondFactorsDue.length > 0) {
      return this.#pauseAt(ctx, login, SECOND_FACTOR_PATH, 'interaction_required');
    }
    // Another trip upstream may bring the second factor, or what the session's login left unknown.
    if ((demanded || refused?.undecided?.unknown) && pending.reusedSession) {
      Object.assign(pending.options, { connectorId: authentication.connectorId, forceLogin: demanded });
      delete pending.authentication;
      return this.#choose(ctx, login);
    }

    const decision = await assessment.admit('login');
    if (await this.#needsApproval(ctx, login, authentication)) {
      // As in Dex, the login counts even if the person then says no.
      if (!pending.approval) this.parts.loginLog.admitted(ctx, authentication, decision);
      pending.approval = 'asked';
      return this.#pauseAt(ctx, login, '/approval', 'consent_required');
    }
    return this.#issue(ctx, login, authentication, { applicant: assessment.applicant, decision });
  }

  noteTaker(login: Login): Note {
    return noteTaker(login.pending.story, this.parts.now);
  }

  async #choose(ctx: Context, login: Login): Promise<void> {
    const { catalog, settings, logins, pages } = this.parts;
    const { connectorId, loginHint, passive, singleUseAddress } = login.pending.options;
    if (passive)
      throw new Failure('refused', 'login_required', 'the app allows no page, and no session fits');
    if (connectorId) return this.goUpstream(ctx, login, await namedUpstream(catalog, connectorId, login));

    const offered = await offeredUpstreams(catalog, login);
    const alone = offered.length === 1 && !settings.alwaysShowLoginScreen ? offered[0] : undefined;
    const chosen = alone ?? upstreamForAddress(offered, loginHint);
    if (chosen) return this.goUpstream(ctx, login, chosen);
    await logins.save(login);
    if (singleUseAddress) return pages.send(ctx, { method: 'GET', url: logins.link(login, CHOOSER_PATH) });
    showChooser({ pages, logins }, ctx, login, offered);
  }

  async #needsApproval(ctx: Context, { pending }: Login, authentication: Authentication): Promise<boolean> {
    const asked = pending.options.approval;
    if (!asked || pending.approval === 'given') return false;
    if (asked.force) return true;
    if (this.parts.settings.skipApprovalScreen) return false;
    const session = await this.parts.sessions?.ofPerson(ctx, authentication);
    const approved = session?.participants.find(({ appId }) => appId === pending.appId)?.approvedScopes ?? [];
    return !asked.scopes.every((scope) => approved.includes(scope));
  }

  async #pauseAt(ctx: Context, login: Login, path: string, passiveError: string): Promise<void> {
    const { logins, pages } = this.parts;
    if (login.pending.options.passive) {
      throw new Failure('refused', passiveError, `the app allows no page, and the login needs ${path}`);
    }
    delete login.pending.finished;
    await logins.save(login);
    pages.send(ctx, { method: 'GET', url: logins.link(login, path) });
  }

  async #issue(
    ctx: Context,
    login: Login,
    proof: Authentication,
    admitted: { applicant: Applicant; decision: Allowed },
  ): Promise<void> {
    const { logins, sessions, loginLog } = this.parts;
    const isRepeat = login.pending.finished !== undefined;
    await logins.finish(login);
    const session = await sessions?.join(ctx, login, proof);
    const authentication = session?.authentication ?? proof;
    // A repeat gets a code of its own: the app may have the first, and to redeem one twice revokes its tokens.
    const issued = await logins.downstreamOf(login).issue(
      {
        app: login.app,
        request: login.pending.request,
        authentication,
        ...admitted,
        sessionId: session?.id,
      },
      ctx,
    );
    await session?.commit(issued.logoutState);
    await logins.noteOutcome(login, authentication, issued.receipt).catch((error: unknown) => {
      // A logout that overtook this request has missed its session and its code, so neither may leave.
      ctx.remove('Set-Cookie');
      throw error;
    });
    if (!login.pending.approval && !isRepeat) loginLog.admitted(ctx, proof, admitted.decision);
    this.noteTaker(login)('issued', issued.summary);
    await loginLog.issued(ctx, login.pending.story);
    issued.respond(ctx);
  }

  /** A passive login may show no page, so its refusal goes straight back to the app. */
  async #answeringQuietly(ctx: Context, login: Login, steps: () => Promise<void>): Promise<void> {
    try {
      await steps();
    } catch (error) {
      if (!login.pending.options.passive || !(error instanceof Failure)) throw error;
      const state = stateOf(ctx);
      const reply = await state.login?.wayBack(error);
      if (!reply) throw error;
      // Apps ask whether there is a session all the time; "no" is not a failure.
      if (error.code !== 'login_required') await this.parts.failures.record(ctx, error);
      this.parts.pages.send(ctx, reply);
    }
  }
}
