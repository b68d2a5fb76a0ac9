import { oauthFailure } from '../../web/http-failure.ts';
import { PROMPTS } from '../capabilities.ts';
import { splitScope } from './scopes.ts';

/** The scope as the client wrote it: the provider drops `offline_access` unless `prompt=consent`. */
export const ASKED_SCOPE = 'narthex_scope';

/** The `sub` of `id_token_hint`, which only our keys can verify. */
export const HINTED_SUBJECT = 'narthex_hinted_sub';

export const EXTRA_PARAMETERS = ['connector_id', 'approval_prompt', ASKED_SCOPE, HINTED_SUBJECT];

/** A pending login keeps these, and strangers can cause one. */
const MAX_CHARACTERS = 8192;

/** Rewrites an authorization request, so that oidc-provider accepts what Dex does. */
export function inProviderDialect(
  asked: URLSearchParams,
  hintedSubject: string | undefined,
): URLSearchParams {
  const params = new URLSearchParams();
  let size = 0;
  for (const [name, value] of asked) {
    if (name === 'id_token_hint' || name === ASKED_SCOPE || name === HINTED_SUBJECT) continue;
    size += value.length;
    if (name === 'scope') {
      params.append(name, splitScope(value).join(' '));
      params.append(ASKED_SCOPE, value);
    } else if (name === 'prompt') {
      const known = value.split(' ').filter((prompt) => prompt === 'none' || PROMPTS.includes(prompt));
      params.append(name, known.join(' '));
    } else {
      params.append(name, value);
    }
  }
  if (size > MAX_CHARACTERS) {
    throw oauthFailure('invalid_request', `The parameters are over ${MAX_CHARACTERS} characters in all.`);
  }
  if (hintedSubject) params.set(HINTED_SUBJECT, hintedSubject);
  return params;
}
