import type { ExchangeRequest } from '../connector.ts';
import { Failure } from '../failure.ts';
import {
  checkAudience,
  checkParty,
  checkTenant,
  dateOf,
  personalClaims,
} from '../kit/openid/token-claims.ts';
import { type JsonObject, parseObject, textOf, textsOf } from '../kit/openid/json.ts';
import { mismatch } from '../kit/openid/mismatch.ts';
import type { RelyingParty } from '../kit/openid/relying-party.ts';
import { GUID, parseEntraIssuer } from '../kit/openid/entra-tenants.ts';
import { ANY_AUDIENCE, audiencesOf, type OidcConfig } from './schema.ts';
import { signOfOtherKind } from './token-kind.ts';
import { readUserinfo, USERINFO_DENIED } from './userinfo.ts';

const BEARER_TOKEN = /^[\x21-\x7e]+$/;

/** The claims in which providers name the client that holds an access token. */
const HOLDER_CLAIMS = ['azp', 'client_id', 'cid', 'appid'];

const LIST_IT = '; to allow that client, add it to exchangeAudiences';
const LIST_AUDIENCE = '; to take such tokens, add the audience that was received to exchangeAudiences';

const rejected = (message: string): Failure => new Failure('refused', 'oidc_token_rejected', message);

function payloadOf(token: string): JsonObject | undefined {
  const payload = /^[^.]*\.([\w=-]+)\.[^.]*$/.exec(token)?.[1];
  return payload === undefined ? undefined : parseObject(Buffer.from(payload, 'base64url'));
}

/** Call only once userinfo has taken the token: that is what shows a JWT's payload to be genuine. */
async function describe(party: RelyingParty, token: string): Promise<JsonObject> {
  const payload = payloadOf(token);
  if (payload) return payload;
  if (!party.registration.clientID || !(await party.discovery.get()).introspection_endpoint) {
    const message = `nothing shows whose access token this is; exchange an ID token, or add "${ANY_AUDIENCE}" to exchangeAudiences`;
    throw new Failure('refused', 'oidc_unknown_audience', message);
  }
  const description = await party.introspect(token);
  if (description.active !== true) throw rejected('introspection says that the access token is not active');
  return description;
}

/** Entra has one userinfo for all tenants, so its answer does not show that a token is from ours. */
function checkOwnTenant({ iss, tid }: JsonObject, issuer: string): void {
  const tenant = parseEntraIssuer(issuer)?.tenant.toLowerCase() ?? '';
  if (!GUID.test(tenant) || iss === issuer || textOf(tid)?.toLowerCase() === tenant) return;
  throw mismatch('entra_wrong_tenant', 'the access token is from another tenant', [tenant], tid);
}

/** Nothing in an exchange proves that the app holds the key. */
function checkUnbound({ cnf, token_type: type }: JsonObject): void {
  if (cnf !== undefined || textOf(type)?.toLowerCase() === 'dpop')
    throw rejected('the token is bound to a key');
}

/** The claims behind a token that an app brought. It must have been issued to a client that the config names. */
export async function exchangedClaims(
  party: RelyingParty,
  config: OidcConfig,
  { token, type }: ExchangeRequest,
): Promise<{ claims: JsonObject; issuedAt: number | undefined }> {
  const audiences = audiencesOf(config);
  const anyAudience = audiences.includes(ANY_AUDIENCE);
  if (type === 'id_token') {
    const claims = await party.verifyPresented(token);
    if (!anyAudience) {
      checkAudience(claims, audiences, LIST_AUDIENCE);
      // A service account at Google is the party of its own token.
      if (claims.azp !== claims.sub) checkParty(claims.azp, audiences, LIST_IT);
    }
    checkUnbound(claims);
    const sign = signOfOtherKind(token, claims);
    if (sign) throw rejected(`this is not an ID token: ${sign}`);
    // A token without a date could be of any age.
    const issuedAt = dateOf(claims.iat) ?? dateOf(claims.nbf) ?? 0;
    return { claims: personalClaims(claims), issuedAt };
  }

  if (!config.getUserInfo) {
    const other = 'the JWT of a CI job or a service account goes as subject_token_type id_token';
    throw rejected(`exchanging an access token needs getUserInfo: true; ${other}`);
  }
  if (!BEARER_TOKEN.test(token)) throw rejected('the access token has characters that no token has');
  const claims = await readUserinfo(party, token, { audiences }).catch((error: unknown) => {
    throw error instanceof Failure && error.code === USERINFO_DENIED ? rejected(error.message) : error;
  });
  const description = anyAudience ? (payloadOf(token) ?? {}) : await describe(party, token);
  if (!anyAudience) {
    const holders = HOLDER_CLAIMS.flatMap((name) => textsOf(description[name]));
    checkAudience({ aud: [...textsOf(description.aud), ...holders] }, audiences, LIST_AUDIENCE);
    checkParty(holders.find((holder) => audiences.includes(holder)) ?? holders[0], audiences, LIST_IT);
  }
  checkUnbound(description);
  checkTenant(description, config.allowedTenants);
  checkOwnTenant(description, (await party.discovery.get()).issuer);
  // Some providers answer userinfo from the token itself, so a dated token is no newer than its date.
  return { claims, issuedAt: dateOf(description.iat) };
}
