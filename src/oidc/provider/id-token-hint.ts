import { decodeSubject } from '../../directory/subject.ts';
import type { Subject } from '../../directory/subject.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import type { TokenReader } from '../token-reader.ts';
import type { Params } from './request.ts';

// The provider holds only the key that signs now, and a hint may be from a retired one. So the key ring
// verifies it, and its `sub` travels in its place.

export const HINTED_SUBJECT = 'narthex_hinted_sub';

/** Is no subject, so the request is refused once we know where to send the error. */
const BAD_HINT = '!';

export async function replaceHint(
  tokens: TokenReader,
  params: URLSearchParams,
  clientId: string | undefined,
): Promise<void> {
  const token = params.get('id_token_hint');
  params.delete('id_token_hint');
  params.delete(HINTED_SUBJECT);
  if (!token) return;
  const hint = await tokens.readHint(token);
  params.set(HINTED_SUBJECT, hint && hint.clientId === clientId ? hint.sub : BAD_HINT);
}

export function hintedUser({ [HINTED_SUBJECT]: sub }: Params): Subject | undefined {
  if (sub === undefined) return undefined;
  const user = decodeSubject(sub);
  if (user) return user;
  throw oauthFailure('invalid_request', 'id_token_hint is not an ID token that we issued to this client.');
}
