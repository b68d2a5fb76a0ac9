import { Failure } from '../failure.ts';
import { endpointOf } from '../kit/openid/discovery.ts';
import { checkAudience, checkIssuer, personalClaims, subjectOf } from '../kit/openid/token-claims.ts';
import { type JsonObject, parseClaims, textsOf } from '../kit/openid/json.ts';
import { mismatch } from '../kit/openid/mismatch.ts';
import type { RelyingParty } from '../kit/openid/relying-party.ts';

export const USERINFO_DENIED = 'oidc_userinfo_denied';

async function signedUserinfo(party: RelyingParty, token: string, audiences: string[]): Promise<JsonObject> {
  const signed = await party.keys.verify(token, 'provider');
  if (signed.claims.iss !== undefined) checkIssuer(signed, (await party.discovery.get()).issuer);
  if (signed.claims.aud !== undefined) checkAudience(signed.claims, audiences);
  return signed.claims;
}

/** `subject` is whom the reply must be about, if we know. A signed reply must be meant for one of `audiences`. */
export async function readUserinfo(
  party: RelyingParty,
  accessToken = '',
  { subject, audiences = textsOf(party.registration.clientID) }: { subject?: string; audiences?: string[] },
): Promise<JsonObject> {
  const url = endpointOf(await party.discovery.get(), 'userinfo_endpoint');
  const headers = { authorization: `Bearer ${accessToken}`, accept: 'application/json, application/jwt' };
  const reply = await party.http(url, { headers });
  const { status } = reply;
  if (status !== 200) {
    const code = status >= 500 || status === 429 ? 'oidc_userinfo_failed' : USERINFO_DENIED;
    throw new Failure('upstream', code, `userinfo answered with status ${status}`, { fields: { status } });
  }
  const claims = /^application\/jwt/i.test(reply.headers['content-type'] ?? '')
    ? await signedUserinfo(party, reply.body.toString().trim(), audiences)
    : parseClaims(reply.body);
  if (!claims) throw new Failure('upstream', 'oidc_userinfo_failed', 'userinfo is not a JSON object');
  if (subject !== undefined && (claims.sub === undefined || subjectOf(claims) !== subject)) {
    throw mismatch('oidc_userinfo_subject', 'userinfo is about someone else', subject, claims.sub);
  }
  return personalClaims(claims);
}
