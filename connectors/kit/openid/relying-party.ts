import type { Connector, ConnectorContext, RefreshRequest, SignIn, UpstreamReply } from '../../connector.ts';
import { Failure } from '../../failure.ts';
import type { BrowserMessage, HttpClient, Json } from '../../services.ts';
import { type AuthorizationState, checkNonce, checkSignInAge, codeOf, redirectTo } from './authorization.ts';
import type { Credentials } from './credential-keys.ts';
import { type Discovery, endpointOf, readDiscovery } from './discovery.ts';
import { CachedDocument } from './published-document.ts';
import {
  checkAudience,
  checkIssuer,
  checkLifetime,
  checkParty,
  checkTenant,
  dateOf,
  personalClaims,
  subjectOf,
} from './token-claims.ts';
import { isObject, type JsonObject, textOf } from './json.ts';
import { mismatch } from './mismatch.ts';
import { SigningKeys } from './signing-keys.ts';
import { type Endpoint, TokenClient, type Tokens } from './token-endpoint.ts';

const DISCOVERY_LIFETIME_MS = 3_600_000;
/** Most servers refuse a longer URL, and a logout can do with `client_id` alone. */
const MAX_HINT_LENGTH = 7500;

export interface Registration extends Credentials {
  redirectURI: string;
  allowedTenants: string[];
  upstreamLogout: boolean;
  insecureSkipNonce?: boolean;
}

/** What differs between kinds of provider. */
export interface ProviderEndpoints {
  discoveryUrl: string;
  /** Checks the document, and lays the config over it. */
  adapt(published: Discovery): Discovery;
  secretPlaces(discovery: Discovery): Endpoint['secretPlaces'];
}

export type PendingLogin = Parameters<Connector['finish']>[1];

/** What a refresh needs. A connector may keep more beside it. */
export type RefreshState = { refreshToken: string; sub: string };

/** The code flow against one provider. Nothing is fetched before it is needed, so the provider may be down. */
export class RelyingParty {
  readonly discovery: CachedDocument<Discovery>;
  readonly keys: SigningKeys;
  readonly #client: TokenClient;

  constructor(
    readonly registration: Registration,
    readonly endpoints: ProviderEndpoints,
    readonly http: HttpClient,
    readonly context: ConnectorContext,
  ) {
    const url = endpoints.discoveryUrl;
    const load = async (): Promise<Discovery> => endpoints.adapt(readDiscovery(await http(url), url));
    this.discovery = new CachedDocument(load, DISCOVERY_LIFETIME_MS, context);
    this.keys = new SigningKeys(this.discovery, http, context);
    this.#client = new TokenClient(registration, http, context.now);
  }

  async redeem(
    reply: UpstreamReply,
    login: PendingLogin,
  ): Promise<{ tokens: Tokens; claims: JsonObject; issuedAt: number | undefined }> {
    const attempt = login.state as AuthorizationState;
    const tokens = await this.#client.grant(await this.#endpoint('token_endpoint'), {
      grant_type: 'authorization_code',
      code: codeOf(reply.params, await this.discovery.get()),
      redirect_uri: this.registration.redirectURI,
      ...(attempt.verifier && { code_verifier: attempt.verifier }),
    });
    if (!tokens.idToken) {
      const message = 'the provider sent no ID token; allow the scope openid for this client';
      throw new Failure('upstream', 'oidc_no_id_token', message);
    }
    const verified = await this.#ownIdToken(tokens.idToken);
    checkNonce(verified, attempt, this.registration.insecureSkipNonce);
    checkSignInAge(verified, attempt, login.request);
    const claims = personalClaims(verified);
    login.note('ID token verified', { claims });
    return { tokens, claims, issuedAt: dateOf(verified.iat) };
  }

  /** `claims` is undefined when the provider sends no new ID token. */
  async renew<State extends RefreshState & JsonObject>(
    request: RefreshRequest,
    form: Record<string, string> = {},
  ): Promise<{ tokens: Tokens; claims: JsonObject | undefined; state: State }> {
    let state = request.previous.refresh?.state as State | undefined;
    if (!state?.refreshToken) {
      throw new Failure(
        'refused',
        'oidc_no_refresh_token',
        'this login has no refresh token of the provider',
        { finality: 'lapse' },
      );
    }
    const tokens = await this.#client.grant(await this.#endpoint('token_endpoint'), {
      grant_type: 'refresh_token',
      refresh_token: state.refreshToken,
      ...form,
    });
    if (tokens.refreshToken && tokens.refreshToken !== state.refreshToken) {
      state = { ...state, refreshToken: tokens.refreshToken };
      request.keep(state);
    }
    if (!tokens.idToken) return { tokens, claims: undefined, state };
    const claims = personalClaims(await this.#ownIdToken(tokens.idToken));
    if (subjectOf(claims) !== state.sub) {
      throw mismatch(
        'oidc_subject_changed',
        'the new ID token is about someone else',
        state.sub,
        claims.sub,
        'lapse',
      );
    }
    return { tokens, claims, state };
  }

  /** Checks all but the audience. */
  async verify(token: string, from: 'provider' | 'app'): Promise<JsonObject> {
    const signed = await this.keys.verify(token, from);
    checkIssuer(signed, (await this.discovery.get()).issuer);
    checkTenant(signed.claims, this.registration.allowedTenants);
    checkLifetime(signed.claims, this.context.now());
    subjectOf(signed.claims);
    return signed.claims;
  }

  async introspect(token: string): Promise<JsonObject> {
    return this.#client.post(await this.#endpoint('introspection_endpoint'), { token });
  }

  /** Undefined unless the app wants a refresh token and the provider gave us one. */
  refreshState({ refreshToken }: Tokens, claims: JsonObject, login: PendingLogin): RefreshState | undefined {
    if (!login.request.offline) return undefined;
    if (refreshToken) return { refreshToken, sub: subjectOf(claims) };
    const detail = 'the provider gave no refresh token; allow them there, and add offline_access to scopes';
    this.context.log.warn('the app gets no refresh token', { detail });
    login.note('no refresh token', { detail });
    return undefined;
  }

  async sessionOf({ idToken }: Tokens): Promise<SignIn['session']> {
    const canEnd = this.registration.upstreamLogout && (await this.discovery.get()).end_session_endpoint;
    return canEnd && idToken ? { keys: [], state: { idToken } } : undefined;
  }

  async beginLogout({ id, state }: { id: string; state: Json }): Promise<BrowserMessage | undefined> {
    if (!this.registration.upstreamLogout) return undefined;
    const endpoint = (await this.discovery.get()).end_session_endpoint;
    if (!endpoint) return undefined;
    const hint = isObject(state) ? textOf(state.idToken) : undefined;
    return redirectTo(endpoint, {
      id_token_hint: hint && hint.length <= MAX_HINT_LENGTH ? hint : undefined,
      client_id: this.registration.clientID,
      post_logout_redirect_uri: this.context.urls.afterLogout,
      state: id,
    });
  }

  async #endpoint(name: 'token_endpoint' | 'introspection_endpoint'): Promise<Endpoint> {
    const discovery = await this.discovery.get();
    return { url: endpointOf(discovery, name), secretPlaces: this.endpoints.secretPlaces(discovery) };
  }

  async #ownIdToken(token: string): Promise<JsonObject> {
    const { clientID } = this.registration;
    const claims = await this.verify(token, 'provider');
    checkAudience(claims, [clientID]);
    checkParty(claims.azp, [clientID]);
    return claims;
  }
}
