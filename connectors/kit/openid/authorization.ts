import { createHash } from 'node:crypto';
import type { LoginRequest } from '../../connector.ts';
import { Failure } from '../../failure.ts';
import { randomText } from '../random.ts';
import type { BrowserMessage } from '../../services.ts';
import type { Discovery } from './discovery.ts';
import { dateOf, EARLY_MS, timeOf } from './token-claims.ts';
import type { JsonObject } from './json.ts';
import { mismatch } from './mismatch.ts';
import { TENANT_PLACEHOLDER } from './entra-tenants.ts';

const DENIALS = /^(?:access_denied|(?:interaction|consent|login|account_selection)_required)$/;

type Params = Record<string, string | undefined>;

/** What a login remembers while the person is at the provider. */
export type AuthorizationState = { nonce: string; verifier?: string; beganAt: number };

export interface AuthorizationRequest {
  login: LoginRequest;
  pkce: 'S256' | 'plain' | undefined;
  params: Params;
  now: number;
}

const random = (): string => randomText(32);

/** Keeps the endpoint's own query, and leaves out empty parameters. */
export function redirectTo(endpoint: string, params: Params): BrowserMessage {
  const url = new URL(endpoint);
  const query = new URLSearchParams(url.search);
  for (const [name, value] of Object.entries(params)) if (value) query.set(name, value);
  url.search = query.toString();
  return { method: 'GET', url: url.href };
}

export function authorize(
  endpoint: string,
  { login, pkce, params, now }: AuthorizationRequest,
): { send: BrowserMessage; state: AuthorizationState } {
  const nonce = random();
  const verifier = pkce && random();
  const send = redirectTo(endpoint, {
    ...params,
    response_type: 'code',
    state: login.id,
    nonce,
    code_challenge:
      verifier && pkce === 'S256' ? createHash('sha256').update(verifier).digest('base64url') : verifier,
    code_challenge_method: pkce,
    // Entra refuses a hint together with its account picker.
    login_hint: params.prompt === 'select_account' ? undefined : login.loginHint,
    max_age: login.maxAgeSeconds?.toString(),
  });
  return { send, state: { nonce, beganAt: now, ...(verifier && { verifier }) } };
}

/** RFC 9207. All connectors share one callback, so a code must not travel to another provider. */
function checkSender(params: URLSearchParams, discovery: Discovery): void {
  const { issuer, publishedIssuer } = discovery;
  const sender = params.get('iss');
  if (sender === null && !(discovery.authorization_response_iss_parameter_supported && params.has('code'))) {
    return;
  }
  const template = sender?.replace(/(?<=\/)[\da-f-]{36}(?=\/)/i, TENANT_PLACEHOLDER);
  if (sender === issuer || sender === publishedIssuer || template === issuer) return;
  throw mismatch(
    'oidc_wrong_sender',
    "the reply's iss parameter does not name this provider",
    issuer,
    sender,
  );
}

export function codeOf(params: URLSearchParams, discovery: Discovery): string {
  checkSender(params, discovery);
  const error = params.get('error');
  if (error) {
    const fields = { error, error_description: params.get('error_description') ?? undefined };
    if (!DENIALS.test(error)) {
      throw new Failure('upstream', 'oidc_request_rejected', 'the provider did not take our request', {
        fields,
      });
    }
    throw new Failure('refused', 'oidc_access_denied', 'the provider refused, or the person cancelled', {
      fields,
      advice:
        'The sign-in was cancelled, or your provider did not allow it. Go back to the app to try again.',
    });
  }
  const [code, another] = params.getAll('code');
  if (code && another === undefined) return code;
  throw new Failure('bad_request', 'oidc_no_code', 'the reply does not carry exactly one code', {
    fields: { expected: 'code', received: [...params.keys()] },
  });
}

/** Ties an ID token to the request that asked for it. A wrong nonce is refused even where none is needed. */
export function checkNonce(
  { nonce }: JsonObject,
  attempt: AuthorizationState,
  optional: boolean | undefined,
): void {
  const isMissing = nonce === undefined || nonce === null || nonce === '';
  if (nonce === attempt.nonce || (isMissing && optional)) return;
  // Only a connector that has the key says whether it is set.
  const fix = optional === false ? '; if this provider never returns one, set insecureSkipNonce: true' : '';
  const message = isMissing ? `the ID token has no nonce${fix}` : 'the ID token answers another request';
  throw mismatch('oidc_wrong_nonce', message, attempt.nonce, nonce);
}

export function checkSignInAge(claims: JsonObject, attempt: AuthorizationState, login: LoginRequest): void {
  const maxAgeSeconds = login.forceLogin ? 0 : (login.maxAgeSeconds ?? Infinity);
  const earliest = attempt.beganAt - maxAgeSeconds * 1000;
  const authTime = dateOf(claims.auth_time);
  if (authTime !== undefined && authTime + EARLY_MS < earliest) {
    const message = 'a recent sign-in was asked for, and the provider reused an old one';
    throw mismatch('oidc_old_sign_in', message, `after ${timeOf(earliest)}`, timeOf(authTime));
  }
}
