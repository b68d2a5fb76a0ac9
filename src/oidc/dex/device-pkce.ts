import { hashSecret, sameSecret } from '../../store/secrets.ts';
import { invalidGrant } from '../refusals.ts';

/** S256. A verifier without a challenge is refused too: it shows that the challenge was stripped (RFC 9700, 4.8). */
export function checkVerifier(challenge: string | undefined, verifier: string | undefined): void {
  if (challenge === undefined && verifier === undefined) return;
  if (challenge === undefined)
    throw invalidGrant('pkce_unexpected', 'the login began without a code_challenge');
  if (verifier === undefined) throw invalidGrant('pkce_missing', 'the request has no code_verifier');
  if (!sameSecret(hashSecret(verifier), challenge)) {
    throw invalidGrant('pkce_mismatch', 'the code_verifier does not match the code_challenge');
  }
}
