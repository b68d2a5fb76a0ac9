import { HttpFailure } from '../../web/http-failure.ts';
import { invalidGrant } from '../refusals.ts';
import { errors } from './library.ts';

/** The provider calls this one `invalid_request`. It shows that the challenge was stripped (RFC 9700, 4.8). */
const STRIPPED_CHALLENGE = 'code_verifier must not be provided without a code_challenge';

const WRONG_KEY = 'it is bound to a DPoP key that the request does not prove';

/** The provider tells its reasons for `invalid_grant` apart only in English. Our log has a stable cause for each. */
const GRANT_CAUSES = new Map<string, [cause: string, detail: string]>(
  Object.entries({
    'authorization code not found': [
      'code_unknown',
      'no such code: it expired, was revoked or was never issued',
    ],
    'authorization code is expired': ['code_expired', 'the code has expired'],
    'authorization code already consumed': [
      'code_reused',
      'the code was redeemed before, so its tokens are now revoked',
    ],
    'authorization code redirect_uri mismatch': [
      'wrong_redirect_uri',
      'redirect_uri is not the one that the login began with',
    ],
    'code_verifier must be provided': ['pkce_missing', 'the request has no code_verifier'],
    'code_verifier does not match code_challenge': [
      'pkce_mismatch',
      'the code_verifier does not match the code_challenge',
    ],
    [STRIPPED_CHALLENGE]: ['pkce_unexpected', 'the login began without a code_challenge'],
    'client mismatch': ['wrong_client', 'the code or token belongs to another client'],
    'missing DPoP proof JWT': ['wrong_dpop_key', `the code is refused: ${WRONG_KEY}`],
    'DPoP proof key thumbprint does not match dpop_jkt': [
      'wrong_dpop_key',
      `the code is refused: ${WRONG_KEY}`,
    ],
    'failed jkt verification': ['wrong_dpop_key', `the refresh token is refused: ${WRONG_KEY}`],
    'refresh token not found': [
      'refresh_unknown',
      'no such refresh token: it expired, was revoked or was never issued',
    ],
    'device code not found': ['device_code_unknown', 'no such device code, or it was used'],
  }),
);

/** What a device hears as it polls. */
const ROUTINE_ERRORS = ['authorization_pending', 'expired_token', 'access_denied'];

/** The provider's refusals become ours. Anything else, such as a store that is down, stays as it is. */
export function failureOf(thrown: unknown): unknown {
  if (!(thrown instanceof errors.OIDCProviderError) || !thrown.expose) return thrown;
  const { error, error_description: advice = error, error_detail: reason, statusCode } = thrown;
  if (error === 'invalid_grant' || advice === STRIPPED_CHALLENGE) {
    return invalidGrant(...(GRANT_CAUSES.get(reason ?? advice) ?? [error, reason ?? advice]));
  }
  const detail = reason && reason !== advice ? `${advice}: ${reason}` : advice;
  return new HttpFailure(statusCode, error, detail, {
    error,
    advice,
    routine: ROUTINE_ERRORS.includes(error),
  });
}
