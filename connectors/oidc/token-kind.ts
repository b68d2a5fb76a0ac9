import { decodeProtectedHeader } from 'jose';
import { type JsonObject, textOf } from '../kit/openid/json.ts';

/** Where Keycloak, Cognito, ForgeRock and others say what a token is for. */
const KIND_CLAIMS = ['typ', 'token_use', 'token_type', 'tokenName'];
const OTHER_KIND = /access|bearer|refresh|offline|dpop|logout/i;

/** Only access tokens have these: at Entra, Okta, Auth0 and wherever RFC 9068 is followed. */
const ACCESS_CLAIMS = ['scope', 'scp', 'azpacr', 'appidacr'];

/** A provider signs all its tokens with one key. Returns what shows this verified one to be no ID token. */
export function signOfOtherKind(token: string, claims: JsonObject): string | undefined {
  const type = textOf(decodeProtectedHeader(token).typ) ?? 'JWT';
  if (!/^(?:application\/)?(?:jwt|jose|jws|id(?:_token)?\+jwt)$/i.test(type))
    return `its header has typ ${type}`;
  if (claims.events !== undefined) return 'it is a logout or event token';
  const kind = KIND_CLAIMS.find((name) => OTHER_KIND.test(textOf(claims[name]) ?? ''));
  if (kind) return `its ${kind} is ${textOf(claims[kind])}`;
  const claim = ACCESS_CLAIMS.find((name) => claims[name] !== undefined);
  return claim && `it has the claim ${claim}, as access tokens do`;
}
