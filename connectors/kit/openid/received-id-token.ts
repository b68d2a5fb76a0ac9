import type { LoginRequest, Note } from '../../connector.ts';
import { Failure } from '../../failure.ts';
import { type Expected, lacksNonce, strictClaims } from './allowances/id-token.ts';
import { TENANT_PLACEHOLDER } from './entra-tenants.ts';
import type { JsonObject } from './json.ts';
import { mismatch } from './mismatch.ts';
import type { IdTokenCheck } from './oauth-client.ts';
import type { SignedClaims, SigningKeys } from './signing-keys.ts';
import {
  checkIssuer,
  checkParty,
  checkStart,
  checkTenant,
  dateOf,
  EARLY_MS,
  expired,
  noSubject,
  notValidYet,
  subjectOf,
  timeOf,
  wrongAudience,
  wrongIssuer,
  wrongParty,
} from './token-claims.ts';

export interface IdTokenRules extends Omit<Expected, 'now'> {
  algorithms: string[];
  allowedTenants: string[];
}

/** As the provider sent and signed it. */
export interface IdToken {
  text: string;
  claims: JsonObject;
}

function wrongNonce(claims: JsonObject, { nonce = '', insecureSkipNonce }: IdTokenRules): Failure {
  // Only a connector that has the key says whether it is set.
  const fix =
    insecureSkipNonce === false ? '; if this provider never returns one, set insecureSkipNonce: true' : '';
  const message = lacksNonce(claims)
    ? `the ID token has no nonce${fix}`
    : 'the ID token answers another request';
  return mismatch('oidc_wrong_nonce', message, nonce, claims.nonce);
}

/** openid-client does not name a claim that it finds missing or of the wrong type. */
function malformedClaim({ iss, exp, sub, aud, nonce }: JsonObject, rules: IdTokenRules): string | undefined {
  if (typeof iss !== 'string') return 'iss';
  if (typeof exp !== 'number') return 'exp';
  if (typeof sub !== 'string') return 'sub';
  if (typeof aud !== 'string' && !Array.isArray(aud)) return 'aud';
  return rules.nonce !== undefined && nonce === undefined ? 'nonce' : undefined;
}

/**
 * The ID token of one grant. We verify its signature, then openid-client validates its issuer, audience, expiry and
 * nonce, and `accepted` adds the checks that the library lacks.
 */
export class ReceivedIdToken implements IdTokenCheck {
  readonly algorithms: string[];
  readonly nonce: string | undefined;
  #received: (IdToken & SignedClaims & { strict: JsonObject }) | undefined;

  constructor(
    private readonly rules: IdTokenRules,
    private readonly keys: SigningKeys,
    private readonly now: () => number,
    private readonly note: Note,
  ) {
    this.algorithms = rules.algorithms;
    this.nonce = rules.nonce;
  }

  async admit(text: string): Promise<string> {
    const signed = await this.keys.verify(text, 'provider');
    const strict = strictClaims(signed.claims, { ...this.rules, now: this.now() }, this.note);
    this.#received = { ...signed, text, strict };
    if (strict === signed.claims) return text;
    // This copy is for openid-client alone, which reads no signature.
    const header = text.slice(0, text.indexOf('.'));
    return `${header}.${Buffer.from(JSON.stringify(strict)).toString('base64url')}.`;
  }

  refusal(claim: string | undefined, problem: string): Failure {
    const { rules } = this;
    const { claims = {}, strict = {} } = this.#received ?? {};
    switch (claim ?? malformedClaim(strict, rules)) {
      case 'iss':
        return wrongIssuer(claims, rules.issuer);
      case 'aud':
        return wrongAudience(claims, [rules.clientID]);
      case 'azp':
        return wrongParty(claims.azp, [rules.clientID]);
      case 'exp':
        return expired(claims, this.now());
      case 'nbf':
        return notValidYet(claims, this.now());
      case 'sub':
        return noSubject();
      case 'nonce':
        return wrongNonce(claims, rules);
      default:
        return new Failure('refused', 'oidc_malformed_token', `the ID token cannot be used: ${problem}`);
    }
  }

  /** Call once the grant has succeeded. Undefined if it brought no ID token. */
  accepted(): IdToken | undefined {
    if (!this.#received) return undefined;
    const { text, claims } = this.#received;
    const { issuer, allowedTenants, clientID } = this.rules;
    // To openid-client a template is an issuer like any other, and a key speaks for all of its tenants.
    if (issuer.includes(TENANT_PLACEHOLDER)) checkIssuer(this.#received, issuer);
    checkTenant(claims, allowedTenants);
    // It takes any `iat`, a blank `sub`, and any `azp` beside a single audience.
    checkStart(claims, this.now());
    subjectOf(claims);
    checkParty(claims.azp, [clientID]);
    return { text, claims };
  }
}

/** openid-client's `maxAge` would demand `auth_time`, and count the time that the person spent at the provider. */
export function checkSignInAge(claims: JsonObject, beganAt: number, login: LoginRequest): void {
  const maxAgeSeconds = login.forceLogin ? 0 : (login.maxAgeSeconds ?? Infinity);
  const earliest = beganAt - maxAgeSeconds * 1000;
  const authTime = dateOf(claims.auth_time);
  if (authTime !== undefined && authTime + EARLY_MS < earliest) {
    const message = 'a recent sign-in was asked for, and the provider reused an old one';
    throw mismatch('oidc_old_sign_in', message, `after ${timeOf(earliest)}`, timeOf(authTime));
  }
}
