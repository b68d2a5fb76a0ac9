import type { Context } from 'koa';
import { Failure } from '../../connectors/failure.ts';
import type { Authentication } from '../login/authentication.ts';
import type { Login } from '../login/pending-login.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Form } from '../web/page-data.ts';
import type { Retry } from '../web/form-retry.ts';

/** One person at one authenticator, in one login. */
export interface Challenge {
  login: Login;
  authentication: Authentication;
  form: Form;
}

/** One configured authenticator. */
export interface SecondFactor {
  id: string;
  /** Does what must precede the page, such as mailing a code. `again` when the person asks for a new one. */
  prepare(challenge: Challenge, again: boolean): Promise<void>;
  show(ctx: Context, challenge: Challenge, retry?: Retry): Promise<void>;
  /** Throws `wrongCode`. A right code passes for one caller only. */
  verify(challenge: Challenge, code: string): Promise<void>;
}

/** A login can go back and name someone else, so what it was sent is bound to the person too. */
export function challengeKey(authenticatorId: string, { login, authentication }: Challenge): string {
  const { connectorId, identity } = authentication;
  return hashSecret(
    JSON.stringify([login.id, authenticatorId, connectorId, identity.userId, identity.email]),
  );
}

export const WRONG_CODE = 'wrong_code';

export const wrongCode = (detail: string, advice = 'That code is not right. Try again.'): Failure =>
  new Failure('refused', WRONG_CODE, detail, { advice });
