import type { Context } from 'koa';
import type { Authenticator } from '../config/sections/local-accounts.ts';
import type { Core } from '../core.ts';
import type { Authentication } from '../login/authentication.ts';
import { staleLogin } from '../login/pending-login.ts';
import type { Login } from '../login/pending-login.ts';
import { appliesTo } from '../login/second-factor-chain.ts';
import { keyedHash } from '../store/secrets.ts';
import { readParams } from '../web/body.ts';
import type { Accounts } from '../accounts/accounts.ts';
import { codeLimits } from './code-limits.ts';
import { EmailFactor } from './email-factor.ts';
import { retryAfter } from '../web/form-retry.ts';
import { SECOND_FACTOR_PATH, WRONG_CODE, wrongCode } from './second-factor.ts';
import type { Challenge, SecondFactor } from './second-factor.ts';
import { TotpFactor } from './totp-factor.ts';

const MAX_TYPED_LENGTH = 100;

/** Asks for the authenticator that is due next. The journey, not this page, says which that is. */
export class SecondFactorPage {
  readonly #factors: SecondFactor[];

  constructor(private readonly core: Core & { accounts: Accounts }) {
    this.#factors = core.config.mfa.authenticators.map((authenticator) => this.#open(authenticator));
  }

  async handle(ctx: Context): Promise<void> {
    const params = await readParams(ctx);
    await this.core.logins.onPage(ctx, params, (login) => this.#step(ctx, login, params));
  }

  async #step(ctx: Context, login: Login, params: URLSearchParams): Promise<void> {
    const { logins, admission, journey, pages } = this.core;
    const { authentication, story } = login.pending;
    if (!authentication) throw staleLogin('no one has signed in to this login yet');

    const typed = params.get('code') ?? '';
    const digest = keyedHash(login.id, typed);
    const isRepeat = digest === login.pending.passedCode;
    if (login.pending.finished && !isRepeat) throw staleLogin('this login is finished');

    const due = (await admission.assess(login, authentication, story)).secondFactorsDue;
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
      return factor.show(ctx, challenge, await retryAfter(this.core, ctx, error, WRONG_CODE));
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
    const { guesses } = codeLimits(this.core, connectorId, identity.userId);
    for (const allowance of guesses) await allowance.spend();
    await factor.verify(challenge, code);
    await Promise.all(guesses.map((allowance) => allowance.giveBack()));
  }

  /** Someone who has a second factor must prove it before enrolling, or a stolen password would be enough. */
  async #toAsk(due: string[], authentication: Authentication): Promise<SecondFactor> {
    const factor = this.#factors.find(({ id }) => id === due[0]);
    if (!factor) throw staleLogin(`there is no authenticator "${due[0]}"`);
    if (!(factor instanceof TotpFactor) || (await factor.seedOf(authentication))) return factor;
    const others = this.#factors.filter((other) => other instanceof TotpFactor);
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
    const { config, catalog } = this.core;
    const { type = '' } = (await catalog.upstream(connectorId)) ?? {};
    const inUse = [...due, ...config.mfa.defaultMFAChain];
    const mail = config.mfa.authenticators.find(
      (one) => one.type === 'Email' && inUse.includes(one.id) && appliesTo(one, type),
    );
    return identity.emailVerified ? this.#factors.find(({ id }) => id === mail?.id) : undefined;
  }

  #open(authenticator: Authenticator): SecondFactor {
    const { core } = this;
    if (authenticator.type === 'Email') return new EmailFactor(core, authenticator.id, authenticator.config);
    const issuer = authenticator.config.issuer || new URL(core.config.issuer).hostname;
    return new TotpFactor(core, authenticator.id, issuer);
  }
}
