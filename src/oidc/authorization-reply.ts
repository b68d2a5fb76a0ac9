import type { Failure } from '../../connectors/failure.ts';
import type { BrowserMessage } from '../../connectors/services.ts';
import { oauthDescription, oauthErrorOf } from '../web/failure-reply.ts';
import { HttpFailure } from '../web/http-failure.ts';
import { OUT_OF_BAND, withQuery } from './dex/redirects.ts';
import type { Params } from './provider/request.ts';

/** Where and how the answer to an authorization request goes. */
export interface ReturnAddress {
  redirectUri: string;
  responseMode: 'query' | 'fragment' | 'form_post';
  state?: string;
}

/** A valid authorization request, as a pending login keeps it. */
export interface Authorization extends ReturnAddress {
  responseTypes: string[];
  scopes: string[];
  nonce?: string;
  challenge?: string;
  proofKey?: string;
}

/** The journey's causes that OpenID Connect has an error of the same name for. */
const NAMED_ERRORS = ['login_required', 'consent_required', 'interaction_required'];

export function returnAddress({
  redirect_uri = '',
  response_mode,
  response_type = '',
  state,
}: Params): ReturnAddress {
  const asked = (['query', 'fragment', 'form_post'] as const).find((mode) => mode === response_mode);
  const responseMode = asked ?? (response_type.includes('token') ? 'fragment' : 'query');
  return { redirectUri: redirect_uri, responseMode, state };
}

/** Our pages carry it, because the provider would rewrite the registered address and post with an inline script. */
export function messageTo(issuer: string, to: ReturnAddress, answer: Params): BrowserMessage {
  const entries = Object.entries({ ...answer, state: to.state, iss: issuer });
  const fields = Object.fromEntries(
    entries.filter((entry): entry is [string, string] => entry[1] !== undefined),
  );
  if (to.responseMode === 'form_post') return { method: 'POST', url: to.redirectUri, fields };
  if (to.responseMode === 'query') return { method: 'GET', url: withQuery(to.redirectUri, fields) };
  return { method: 'GET', url: `${to.redirectUri}#${new URLSearchParams(fields).toString()}` };
}

export function errorReply(
  issuer: string,
  to: ReturnAddress,
  failure: Failure,
  reference: string,
): BrowserMessage | undefined {
  if (to.redirectUri === OUT_OF_BAND) return undefined;
  const refused = NAMED_ERRORS.includes(failure.code) ? failure.code : 'access_denied';
  const text = (failure instanceof HttpFailure && failure.advice) || 'The sign-in did not succeed.';
  return messageTo(issuer, to, {
    error: failure.kind === 'refused' ? refused : oauthErrorOf(failure),
    error_description: oauthDescription(text, reference),
  });
}
