import type {
  ConnectorContext,
  Note,
  PendingLogin,
  RefreshRequest,
  SignIn,
  UpstreamReply,
} from '../../connector.ts';
import { exchangeOnly, Failure } from '../../failure.ts';
import type { BrowserMessage, HttpClient, Json } from '../../services.ts';
import type { Credentials } from './credential-keys.ts';
import { type Discovery, endpointOf, readDiscovery } from './discovery.ts';
import { isObject, type JsonObject, textOf } from './json.ts';
import { mismatch } from './mismatch.ts';
import { type AuthorizationServer, OAuthClient, type Tokens } from './oauth-client.ts';
import { CachedDocument } from './published-document.ts';
import { checkSignInAge, type IdToken, ReceivedIdToken } from './received-id-token.ts';
import {
  authorizationRedirect,
  type AuthorizationRequest,
  type AuthorizationState,
  logoutRedirect,
} from './redirects.ts';
import { acceptedAlgorithms, SigningKeys } from './signing-keys.ts';
import {
  checkExpiry,
  checkIssuer,
  checkStart,
  checkTenant,
  personalClaims,
  subjectOf,
} from './token-claims.ts';
import type { Endpoint, Form } from './token-endpoint.ts';

const DISCOVERY_LIFETIME_MS = 3_600_000;
/** Most servers refuse a longer URL, and a logout can do with `client_id` alone. */
const MAX_HINT_LENGTH = 7500;

/** To verify a token that an app brought takes neither `clientID` nor `redirectURI`. */
export interface Registration extends Partial<Credentials> {
  redirectURI?: string;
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
  namesDeadTokens?: Endpoint['namesDeadTokens'];
}

/**
 * What a refresh needs. A connector may keep more beside it. An inherited login may lack `sub` until
 * an ID token comes, and then the connector's own check of the user's id must do.
 */
export type RefreshState = { refreshToken: string; sub?: string };

export const NO_ID_TOKEN = 'this login began at another broker, and its refreshes bring no ID token';

/** A new login brings one. */
export const needsIdToken = (purpose: string): Failure =>
  new Failure('refused', 'oidc_id_token_needed', `${NO_ID_TOKEN} ${purpose}`, { finality: 'lapse' });

/** The code flow against one provider. Nothing is fetched before it is needed, so the provider may be down. */
export class RelyingParty {
  readonly discovery: CachedDocument<Discovery>;
  readonly keys: SigningKeys;
  #client: OAuthClient | undefined;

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
  }

  async authorize(
    request: AuthorizationRequest,
  ): Promise<{ send: BrowserMessage; state: AuthorizationState }> {
    const [clientID, redirectURI] = [this.#registered('clientID'), this.#registered('redirectURI')];
    const discovery = await this.discovery.get();
    return authorizationRedirect(
      { issuer: discovery.issuer, endpoint: endpointOf(discovery, 'authorization_endpoint'), clientID },
      { ...request, params: { redirect_uri: redirectURI, ...request.params } },
      this.context.now(),
    );
  }

  /** `claims` are those of the ID token that describe the person. */
  async redeem(
    reply: UpstreamReply,
    { request, state, note }: PendingLogin,
  ): Promise<{ tokens: Tokens; idToken: IdToken; claims: JsonObject }> {
    const { nonce, verifier, beganAt } = state as AuthorizationState;
    const discovery = await this.discovery.get();
    const received = this.#expectIdToken(discovery, note, nonce);
    const tokens = await this.#oauth().redeemCode(
      this.#serverOf(discovery),
      { callback: reply.params, redirectURI: this.#registered('redirectURI'), state: request.id, verifier },
      { note, idToken: received },
    );
    const idToken = received.accepted();
    if (!idToken) throw new Error('openid-client took a reply without the ID token that a nonce demands');
    checkSignInAge(idToken.claims, beganAt, request);
    const claims = personalClaims(idToken.claims);
    note('ID token verified', { claims });
    return { tokens, idToken, claims };
  }

  /** `claims` is undefined when the provider sends no new ID token. */
  async renew<State extends RefreshState & JsonObject>(
    request: RefreshRequest,
    form: Form = {},
  ): Promise<{ tokens: Tokens; claims: JsonObject | undefined; state: State }> {
    const earlier = request.previous.refresh?.state as State | undefined;
    if (!earlier?.refreshToken) {
      throw new Failure(
        'refused',
        'oidc_no_refresh_token',
        'this login has no refresh token of the provider',
        { finality: 'lapse' },
      );
    }
    let state = earlier;
    const discovery = await this.discovery.get();
    const received = this.#expectIdToken(discovery, request.note);
    const tokens = await this.#oauth().refresh(this.#serverOf(discovery), earlier.refreshToken, form, {
      note: request.note,
      idToken: received,
      onRefreshToken(refreshToken) {
        if (refreshToken === earlier.refreshToken) return;
        state = { ...earlier, refreshToken };
        request.keep(state);
      },
    });
    const idToken = received.accepted();
    if (!idToken && state.sub === undefined && this.registration.allowedTenants.length > 0)
      throw needsIdToken('to check against allowedTenants');
    if (!idToken) return { tokens, claims: undefined, state };
    const claims = personalClaims(idToken.claims);
    const sub = subjectOf(claims);
    if (sub !== (state.sub ?? sub)) {
      throw mismatch(
        'oidc_subject_changed',
        'the new ID token is about someone else',
        state.sub ?? '',
        claims.sub,
        'lapse',
      );
    }
    return { tokens, claims, state: { ...state, sub } };
  }

  /** For a token that an app brought, which no grant of ours has seen. Checks all but the audience. */
  async verifyPresented(token: string): Promise<JsonObject> {
    const signed = await this.keys.verify(token, 'app');
    checkIssuer(signed, (await this.discovery.get()).issuer);
    checkTenant(signed.claims, this.registration.allowedTenants);
    checkExpiry(signed.claims, this.context.now());
    checkStart(signed.claims, this.context.now());
    subjectOf(signed.claims);
    return signed.claims;
  }

  async introspect(token: string): Promise<JsonObject> {
    return this.#oauth().introspect(
      this.#endpoint(await this.discovery.get(), 'introspection_endpoint'),
      token,
    );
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

  async sessionOf({ text }: IdToken): Promise<SignIn['session']> {
    const canEnd = this.registration.upstreamLogout && (await this.discovery.get()).end_session_endpoint;
    return canEnd ? { keys: [], state: { idToken: text } } : undefined;
  }

  async beginLogout({ id, state }: { id: string; state: Json }): Promise<BrowserMessage | undefined> {
    const { upstreamLogout, clientID } = this.registration;
    if (!upstreamLogout || !clientID) return undefined;
    const { issuer, end_session_endpoint: endpoint } = await this.discovery.get();
    if (!endpoint) return undefined;
    const hint = isObject(state) ? textOf(state.idToken) : undefined;
    const destination = { issuer, endpoint, clientID };
    return logoutRedirect(destination, {
      id_token_hint: hint && hint.length <= MAX_HINT_LENGTH ? hint : undefined,
      post_logout_redirect_uri: this.context.urls.afterLogout,
      state: id,
    });
  }

  #registered(key: 'clientID' | 'redirectURI'): string {
    const value = this.registration[key];
    if (value === undefined) throw exchangeOnly(key);
    return value;
  }

  #oauth(): OAuthClient {
    this.#client ??= new OAuthClient(
      { ...this.registration, clientID: this.#registered('clientID') },
      this.http,
      this.context.now,
    );
    return this.#client;
  }

  #endpoint(discovery: Discovery, name: 'token_endpoint' | 'introspection_endpoint'): Endpoint {
    const { endpoints } = this;
    const { namesDeadTokens } = endpoints;
    return {
      url: endpointOf(discovery, name),
      secretPlaces: endpoints.secretPlaces(discovery),
      namesDeadTokens,
    };
  }

  #serverOf(discovery: Discovery): AuthorizationServer {
    return {
      issuer: discovery.issuer,
      publishedIssuer: discovery.publishedIssuer,
      namesItself: discovery.authorization_response_iss_parameter_supported,
      tokenEndpoint: this.#endpoint(discovery, 'token_endpoint'),
    };
  }

  #expectIdToken(discovery: Discovery, note: Note, nonce?: string): ReceivedIdToken {
    const { allowedTenants, insecureSkipNonce } = this.registration;
    const algorithms = acceptedAlgorithms(discovery);
    const rules = {
      issuer: discovery.issuer,
      algorithms,
      clientID: this.#registered('clientID'),
      allowedTenants,
      nonce,
      insecureSkipNonce,
    };
    return new ReceivedIdToken(rules, this.keys, this.context.now, note);
  }
}
