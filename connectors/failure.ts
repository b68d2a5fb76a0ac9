import type { Fields } from './services.ts';

/**
 * - `refused` (403): the person or the reply may not come in. At a refresh, its `finality` decides what follows.
 * - `bad_request` (400): a malformed or stale request.
 * - `upstream` (502): the IdP is down or rejects our settings. A refresh token stays usable.
 * - `unavailable` (503): our own store or capacity.
 */
export type FailureKind = 'refused' | 'bad_request' | 'upstream' | 'unavailable';

/**
 * Why trying a refusal again cannot help. One that names neither may be a fault, and a refresh answers 502.
 * - `verdict`: on the person, or on a replayed token. Only this revokes a login.
 * - `lapse`: a new login is needed. The app hears `invalid_grant`, and nothing is destroyed.
 */
export type Finality = 'verdict' | 'lapse';

export interface FailureDetails {
  finality?: Finality;
  /** For the log and the trace, such as `expected` and `received`. No secrets. */
  fields?: Fields;
  /** Shown to the person instead of the kind's usual advice. No internals. */
  advice?: string;
  cause?: unknown;
}

/** An expected way to fail. The message is for the operator and never reaches a page. */
export class Failure extends Error {
  override readonly name = 'Failure';
  readonly fields: Fields;
  readonly advice: string | undefined;
  readonly finality: Finality | undefined;

  constructor(
    readonly kind: FailureKind,
    /** Stable and snake_case, such as `saml_wrong_audience`. Logged as `cause`. */
    readonly code: string,
    message: string,
    details: FailureDetails = {},
  ) {
    super(message, { cause: details.cause });
    this.fields = details.fields ?? {};
    this.advice = details.advice;
    this.finality = details.finality;
  }
}

export const INVALID_CREDENTIALS = 'invalid_credentials';

/** The cause of an outage that came after a password was sent. It may have been judged, so it counts as a try. */
export const PASSWORD_UNANSWERED = 'password_unanswered';

/** `detail` tells only the operator which of the two was wrong. Never log what was typed: it may be a password. */
export const invalidCredentials = (detail: string, fields?: Fields): Failure =>
  new Failure('refused', INVALID_CREDENTIALS, detail, { fields });

/** It names no finality: the key may be missing by mistake, and then no login must end for it. */
export const exchangeOnly = (missingKey: string): Failure =>
  new Failure(
    'refused',
    'connector_exchange_only',
    `this connector has no ${missingKey}, so it serves only token exchange; add the key to sign people in`,
    {
      advice:
        'This way of signing in is for programs, not for people. Go back to the app and choose another.',
    },
  );

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
