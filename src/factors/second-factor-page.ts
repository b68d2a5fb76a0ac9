import type { Context } from 'koa';
import type { Clock } from '../../connectors/services.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Admission } from '../login/admission.ts';
import type { Authentication } from '../login/authentication.ts';
import type { Journey } from '../login/journey.ts';
import { SECOND_FACTOR_PATH } from '../login/journey.ts';
import type { Logins } from '../login/logins.ts';
import { staleLogin } from '../login/pending-login.ts';
import type { Login } from '../login/pending-login.ts';
import type { Store } from '../store/store.ts';
import type { FailureLog } from '../web/failure-log.ts';
import type { Pages } from '../web/pages.ts';
import type { Route } from '../web/route.ts';
import { appliesTo } from './chain.ts';
import { keyedHash } from '../store/secrets.ts';
import { readParams } from '../web/body.ts';
import { codeLimits } from './code-limits.ts';
import { retryAfter } from '../web/form-retry.ts';
import type { MfaConfig } from './config.ts';
import { WRONG_CODE, wrongCode } from './second-factor.ts';
import type { Challenge, SecondFactor } from './second-factor.ts';
import { TotpFactor } from './totp-factor.ts';

interface Parts {
  mfa: MfaConfig;
  factors: SecondFactor[];
  logins: Logins;
  journey: Journey;
  admission: Admission;
  catalog: Catalog;
  pages: Pages;
  failures: FailureLog;
  store: Store;
  now: Clock;
}

const MAX_TYPED_LENGTH = 100;

/** Asks for the authenticator that is due next. The journey, not this page, says which that is. */
export class SecondFactorPage {
  constructor(private readonly parts: Parts) {}

  route(): Route {
    return {
      methods: ['GET', 'POST'],
      path: SECOND_FACTOR_PATH,
      handle: async (ctx) => {
        const params = await readParams(ctx);
        await this.parts.logins.onPage(ctx, params, (login) => this.#step(ctx, login, params));
      },
    };
  }

  async #step(ctx: Context, login: Login, params: URLSearchParams): Promise<void> {
    const { logins, admission, journey, pages } = this.parts;
    const { authentication, story: trace } = login.pending;
    if (!authentication) throw staleLogin('no one has signed in to this login yet');

    const typed = params.get('code') ?? '';
    const digest = keyedHash(login.id, typed);
    const isRepeat = digest === login.pending.passedCode;
    if (login.pending.finished && !isRepeat) throw staleLogin('this login is finished');

    const due = (await admission.assess(login, authentication, trace)).secondFactorsDue;
    if (due.length === 0) return journey.advance(ctx, login);
    const factor = await this.#toAsk(due, authentication);
    const showAgain = (): void =>
      pages.send(ctx, { method: 'GET', url: logins.link(login, SECOND_FACTOR_PATH) });
    // A second click on the form of the authenticator before this one is no wrong guess.
    if (isRepeat) return showAgain();
    const challenge = { login, authentication, form: logins.form(login, SECOND_FACTOR_PATH) };
    try {
      if (ctx.method !== 'POST') {
        await factor.prepare(challenge, false);
        return await factor.show(ctx, challenge);
      }
      if (params.has('resend')) {
        await factor.prepare(challenge, true);
        return showAgain();
      }
      await this.#verify(factor, challenge, typed);
    } catch (error) {
      return factor.show(ctx, challenge, await retryAfter(this.parts.failures, ctx, error, WRONG_CODE));
    }
    authentication.secondFactors.push(factor.id);
    login.pending.passedCode = digest;
    journey.noteTaker(login)('second factor passed', { authenticator: factor.id });
    await journey.advance(ctx, login);
  }

  async #verify(factor: SecondFactor, challenge: Challenge, typed: string): Promise<void> {
    // People paste spaces and dashes, and some keyboards write full-width digits.
    const code = typed
      .slice(0, MAX_TYPED_LENGTH)
      .normalize('NFKC')
      .replace(/[\s\p{Cf}-]/gu, '');
    if (!/^\d{6}$/.test(code)) throw wrongCode('the code is not six digits', 'A code has six digits.');
    const { connectorId, identity } = challenge.authentication;
    const { guesses } = codeLimits(this.parts, connectorId, identity.userId);
    for (const counter of guesses) await counter.spend();
    await factor.verify(challenge, code);
    await Promise.all(guesses.map((counter) => counter.giveBack()));
  }

  /** Someone who has a second factor must prove it before enrolling, or a stolen password would be enough. */
  async #toAsk(due: string[], authentication: Authentication): Promise<SecondFactor> {
    const factor = this.parts.factors.find(({ id }) => id === due[0]);
    if (!factor) throw staleLogin(`there is no authenticator "${due[0]}"`);
    if (!(factor instanceof TotpFactor) || (await factor.seedOf(authentication))) return factor;
    const others = this.parts.factors.filter((other) => other instanceof TotpFactor);
    if (others.some(({ id }) => authentication.secondFactors.includes(id))) return factor;
    for (const other of others) if (await other.seedOf(authentication)) return other;
    if (authentication.secondFactors.length > 0) return factor;
    return (await this.#mailInUse(due, authentication)) ?? factor;
  }

  /** An Email authenticator that this login, or the default chain, asks this person for. */
  async #mailInUse(
    due: string[],
    { connectorId, identity }: Authentication,
  ): Promise<SecondFactor | undefined> {
    const { mfa, catalog } = this.parts;
    const { type = '' } = (await catalog.upstream(connectorId)) ?? {};
    const inUse = [...due, ...mfa.defaultMFAChain];
    const mail = mfa.authenticators.find(
      (one) => one.type === 'Email' && inUse.includes(one.id) && appliesTo(one, type),
    );
    return identity.emailVerified ? this.parts.factors.find(({ id }) => id === mail?.id) : undefined;
  }
}
