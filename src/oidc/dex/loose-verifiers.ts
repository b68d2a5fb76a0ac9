import { hashSecret } from '../../store/secrets.ts';

// Dex takes any `code_verifier` that hashes to the challenge. The provider also demands the length and
// alphabet of RFC 7636. So a loose verifier and its challenge are each hashed once more, which keeps their relation.

const WELL_FORMED = /^[\w.~-]{43,128}$/;
const REHASHED = 'narthex_rehashed';

export function rehashLooseVerifier(form: URLSearchParams): void {
  form.delete(REHASHED);
  const [verifier, ...others] = form.getAll('code_verifier');
  if (!verifier || others.length > 0 || WELL_FORMED.test(verifier)) return;
  form.set('code_verifier', hashSecret(verifier));
  form.set(REHASHED, 'true');
}

/** `form` is the request's, as the provider parsed it. */
export function challengeFor(form: Record<string, unknown> | undefined, challenge: string): string {
  return form?.[REHASHED] ? hashSecret(challenge) : challenge;
}
