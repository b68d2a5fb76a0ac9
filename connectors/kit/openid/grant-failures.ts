import * as openid from 'openid-client';
import { Failure, messageOf } from '../../failure.ts';
import type { Json } from '../../services.ts';
import type { Sender } from './allowances/callback.ts';
import { isObject, type JsonObject, textOf } from './json.ts';
import { mismatch } from './mismatch.ts';

const DENIALS = /^(?:access_denied|(?:interaction|consent|login|account_selection)_required)$/;
const CLAIM_CODES = /^OAUTH_JWT_(?:CLAIM_COMPARISON|TIMESTAMP_CHECK)_FAILED$/;

export interface GrantProgress {
  server: Sender;
  /** Set until openid-client has accepted the callback and calls the token endpoint. */
  unredeemedCallback: URLSearchParams | undefined;
  idToken?: {
    /** `claim` is the one whose value openid-client refused, if it says. `problem` is its own wording. */
    refusal(claim: string | undefined, problem: string): Failure;
  };
}

function providerError({ error, error_description }: openid.AuthorizationResponseError): Failure {
  const fields = { error, error_description };
  if (!DENIALS.test(error)) {
    return new Failure('upstream', 'oidc_request_rejected', 'the provider did not take our request', {
      fields,
    });
  }
  return new Failure('refused', 'oidc_access_denied', 'the provider refused, or the person cancelled', {
    fields,
    advice: 'The sign-in was cancelled, or your provider did not allow it. Go back to the app to try again.',
  });
}

/** openid-client has one code for all that is wrong with a callback, so the parameters tell which it was. */
function badCallback(params: URLSearchParams, { issuer, namesItself }: Sender, problem: string): Failure {
  const stranger = params.getAll('iss').find((sender) => sender !== issuer);
  if (stranger !== undefined || (namesItself && !params.has('iss'))) {
    return mismatch(
      'oidc_wrong_sender',
      "the reply's iss parameter does not name this provider",
      issuer,
      stranger,
    );
  }
  if (!params.get('code') || params.getAll('code').length > 1) {
    return new Failure('bad_request', 'oidc_no_code', 'the reply does not carry exactly one code', {
      fields: { expected: 'code', received: [...params.keys()] },
    });
  }
  return new Failure('bad_request', 'oidc_malformed_callback', `the reply cannot be used: ${problem}`);
}

/**
 * Turns what a grant threw into our causes. The library's messages are fixed texts, but an error's `cause` may hold
 * the whole reply with its tokens, so no result keeps one.
 */
export function failureOfGrant(
  error: unknown,
  { server, unredeemedCallback, idToken }: GrantProgress,
): Error {
  if (error instanceof openid.AuthorizationResponseError) return providerError(error);
  if (!(error instanceof openid.ClientError)) return new Error(messageOf(error));
  const inner = error.cause instanceof Error ? error.cause : error;
  // What our fetch function throws comes back wrapped, without a code.
  if (inner instanceof Failure) return inner;
  if (error.code === undefined) return new Error(inner.message);
  if (unredeemedCallback) return badCallback(unredeemedCallback, server, inner.message);

  const details: JsonObject = isObject(inner.cause as Json) ? (inner.cause as JsonObject) : {};
  const { body, claim } = details;
  if (idToken && !isObject(body)) {
    return idToken.refusal(CLAIM_CODES.test(error.code) ? textOf(claim) : undefined, inner.message);
  }
  if (idToken && isObject(body) && body.access_token !== undefined && body.id_token === undefined) {
    const message = 'the provider sent no ID token; allow the scope openid for this client';
    return new Failure('upstream', 'oidc_no_id_token', message);
  }
  const message = `the provider's token endpoint gave no tokens: ${inner.message}`;
  return new Failure('upstream', 'oidc_token_error', message, { fields: { status: 200 } });
}
