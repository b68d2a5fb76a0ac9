import { hashSecret, sameSecret } from '../../store/secrets.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { invalidGrant } from '../refusals.ts';

// Dex takes PKCE in the device flow. The provider does not, so these two read the form that it parsed.

type Form = Record<string, unknown> | undefined;

export function deviceChallenge(form: Form): string | undefined {
  const { code_challenge: challenge, code_challenge_method: method } = form ?? {};
  if (!challenge && !method) return undefined;
  if (method === 'S256' && typeof challenge === 'string' && /^[\w-]{43}$/.test(challenge)) return challenge;
  throw oauthFailure('invalid_request', 'PKCE needs a code_challenge with the code_challenge_method S256.');
}

/** A verifier without a challenge is refused too: it shows that the challenge was stripped (RFC 9700, 4.8). */
export function checkDeviceVerifier(form: Form, challenge: string | undefined): void {
  const verifier = form?.code_verifier;
  if (!challenge && !verifier) return;
  if (!challenge) throw invalidGrant('pkce_unexpected', 'the login began without a code_challenge');
  if (!verifier) throw invalidGrant('pkce_missing', 'the request has no code_verifier');
  if (typeof verifier !== 'string' || !sameSecret(hashSecret(verifier), challenge)) {
    throw invalidGrant('pkce_mismatch', 'the code_verifier does not match the code_challenge');
  }
}
