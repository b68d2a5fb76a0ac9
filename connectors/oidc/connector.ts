import type { X509Certificate } from 'node:crypto';
import { GROUPS_UNREAD } from '../connector.ts';
import type {
  ConnectorContext,
  ExchangeRequest,
  Identity,
  LoginRequest,
  Note,
  PendingLogin,
  ProbeReport,
  RedirectConnector,
  RefreshRequest,
  SignIn,
  UpstreamReply,
} from '../connector.ts';
import { Failure } from '../failure.ts';
import { type AppGroups, graphAppGroups } from '../kit/graph/app-groups.ts';
import { isLeftOut } from '../kit/openid/claim-values.ts';
import { authMethodsOf, dateOf } from '../kit/openid/token-claims.ts';
import { type JsonObject, textOf } from '../kit/openid/json.ts';
import { probeProvider } from '../kit/openid/probe.ts';
import { mismatch } from '../kit/openid/mismatch.ts';
import { needsIdToken, NO_ID_TOKEN, type RefreshState, RelyingParty } from '../kit/openid/relying-party.ts';
import { parseEntraIssuer } from '../kit/openid/entra-tenants.ts';
import type { BrowserMessage, Json } from '../services.ts';
import { ClaimSources } from './claim-sources.ts';
import { ProviderClock } from './provider-clock.ts';
import { oidcEndpoints } from './endpoints.ts';
import { mergeDoubts, type Doubts, exchangeDoubts, scopeDoubts } from '../kit/withheld-claims.ts';
import { exchangedClaims } from './token-exchange.ts';
import { ClaimMapper } from './claim-mapper.ts';
import { audiencesOf, missingLoginKeyOf, type OidcConfig } from './schema.ts';

export type State = RefreshState & {
  fromUserinfo?: string[];
  /** From the login's scopes, which no refresh can widen. Format 1 has older rows without them. */
  doubts?: Doubts;
  /** For an inherited login: the scopes to count on when a refresh does not say which were granted. */
  surelyGranted?: string[];
};

const GROUPS_VANISHED = 'the provider listed groups before, and now has no such claim';

const ID_TOKEN_UNSEEN: Doubts = {
  groupsDoubt: NO_ID_TOKEN,
  emailDoubt: NO_ID_TOKEN,
  claimsDoubt: NO_ID_TOKEN,
};

export class OidcConnector implements RedirectConnector {
  readonly missingLoginKey: string | undefined;
  readonly #party: RelyingParty;
  readonly #mapper: ClaimMapper;
  readonly #sources: ClaimSources;
  readonly #graphGroups: AppGroups | undefined;
  readonly #clock: ProviderClock;
  readonly #scopes: string[];

  constructor(
    private readonly config: OidcConfig,
    private readonly context: ConnectorContext,
  ) {
    const http = context.http({
      rootCAs: config.rootCAs.flat(),
      insecureSkipVerify: config.insecureSkipVerify,
    });
    this.missingLoginKey = missingLoginKeyOf(config);
    this.#party = new RelyingParty(config, oidcEndpoints(config), http, context);
    this.#clock = new ProviderClock(context);
    this.#mapper = new ClaimMapper(config);
    this.#sources = new ClaimSources(this.#party, config, this.#mapper);
    this.#graphGroups = config.graph && graphAppGroups(config.graph, context);
    this.#scopes = [
      ...new Set(['openid', ...(config.scopes.length > 0 ? config.scopes : ['profile', 'email'])]),
    ];
  }

  async begin(login: LoginRequest): Promise<{ send: BrowserMessage; state: Json }> {
    const { config } = this;
    const offered = (await this.#party.discovery.get()).code_challenge_methods_supported;
    return this.#party.authorize({
      login,
      pkce: config.pkceChallenge || (['S256', 'plain'] as const).find((method) => offered.includes(method)),
      params: {
        scope: this.#scopes.join(' '),
        acr_values: config.acrValues.join(' '),
        access_type: login.offline ? 'offline' : undefined,
        prompt: this.#prompt(login),
      },
    });
  }

  async finish(reply: UpstreamReply, login: PendingLogin): Promise<SignIn> {
    const { tokens, idToken, claims: signed } = await this.#party.redeem(reply, login);
    await this.#clock.observe(dateOf(idToken.claims.iat));
    const needs = { ...this.#claimNeeds(login.request.groups, login.note), accessToken: tokens.accessToken };
    const { claims, doubts, ...sources } = await this.#sources.withIdToken(signed, needs);
    const state = this.#party.refreshState(tokens, signed, login);
    const ofScopes = scopeDoubts(this.#scopes, tokens.scopes, this.#mapper.hasName(claims));
    return {
      identity: await this.#identity(claims, authMethodsOf(signed), needs, mergeDoubts(ofScopes, doubts)),
      authTime: dateOf(signed.auth_time),
      refresh: state && { state: { ...state, ...sources, doubts: ofScopes } },
      session: await this.#party.sessionOf(idToken),
    };
  }

  async refresh(request: RefreshRequest): Promise<SignIn> {
    const { previous } = request;
    const { userId, upstream, authMethods, groupsDoubt } = previous.identity;
    const { tokens, claims: signed, state } = await this.#party.renew<State>(request);
    const { fromUserinfo, ...lasting } = state;
    const needs = {
      ...this.#claimNeeds(request.groups, request.note),
      accessToken: tokens.accessToken,
      reliedOnUserinfo: fromUserinfo !== undefined,
    };
    const { claims, doubts, carriedOver, ...sources } = await (signed
      ? this.#sources.withIdToken(signed, needs)
      : this.#sources.withoutIdToken(
          { claims: upstream, ...(fromUserinfo && { fromUserinfo }) },
          state.sub,
          needs,
        ));
    const unseen = state.sub === undefined ? ID_TOKEN_UNSEEN : undefined;
    if (unseen && !this.#mapper.hasUserId(claims)) throw needsIdToken('or userinfo that names the user');
    const earlier = state.doubts ?? { groupsDoubt };
    // A provider may have stopped listing groups, or the person may have left the last one. A new login can tell.
    const hadGroups = this.#mapper.hasGroups(upstream) && previous.identity.groups.length > 0;
    const continuing = mergeDoubts(earlier, { groupsDoubt: hadGroups ? GROUPS_VANISHED : undefined });
    const granted = tokens.scopes.length > 0 ? tokens.scopes : (state.surelyGranted ?? []);
    const ofScopes = scopeDoubts(this.#scopes, granted, this.#mapper.hasName(claims));
    // A refresh proves nothing new about how the person signed in.
    const identity = await this.#identity(
      claims,
      authMethods,
      needs,
      mergeDoubts(ofScopes, doubts, continuing, unseen),
    );
    if (identity.userId !== userId) {
      throw mismatch(
        'oidc_subject_changed',
        'the claim that userIDKey names changed',
        userId,
        identity.userId,
        'lapse',
      );
    }
    const doubtsToKeep = this.#mapper.hasGroups(claims) ? { ...earlier, groupsDoubt: undefined } : continuing;
    const refresh = { state: { ...lasting, ...sources, doubts: doubtsToKeep } };
    return { ...previous, identity: { ...identity, carriedOver }, refresh };
  }

  async exchange(request: ExchangeRequest): Promise<{ identity: Identity; assertedAt: number }> {
    const { claims, issuedAt } = await exchangedClaims(this.#party, this.config, request);
    const assertedAt = issuedAt === undefined ? this.context.now() : await this.#clock.ourTimeOf(issuedAt);
    request.note('subject token verified', { claims });
    const needs = this.#claimNeeds(request.groups, request.note);
    const lacksGroups = request.type === 'access_token' && !this.#mapper.hasGroups(claims);
    if (needs.needsGroups && lacksGroups && parseEntraIssuer((await this.#party.discovery.get()).issuer)) {
      const message = "groups are needed, and Entra's userinfo never lists them; exchange an ID token";
      throw new Failure('refused', 'oidc_groups_unconfirmed', message);
    }
    const doubts = exchangeDoubts(request.type === 'id_token' && this.config.getUserInfo === true);
    return { identity: await this.#identity(claims, authMethodsOf(claims), needs, doubts), assertedAt };
  }

  beginLogout(logout: { id: string; state: Json }): Promise<BrowserMessage | undefined> {
    return this.#party.beginLogout(logout);
  }

  certificates(): X509Certificate[] {
    return [...(this.config.clientCertificate ?? []), ...(this.config.graph?.clientCertificate ?? [])];
  }

  async probe(): Promise<ProbeReport> {
    const report = await probeProvider(this.#party, this.#scopes);
    if (!this.missingLoginKey) return report;
    const audiences = audiencesOf(this.config).join(', ');
    const takes = audiences
      ? `takes tokens for ${audiences}`
      : 'takes no token until exchangeAudiences names one';
    const detail = `it has no ${this.missingLoginKey}, so it serves nothing else, and ${takes}`;
    report.results.push({ check: 'token exchange', status: audiences ? 'ok' : 'warning', detail });
    return report;
  }

  #prompt({ offline, forceLogin }: LoginRequest): string {
    const forOffline = offline ? this.config.promptType : '';
    if (!forceLogin) return forOffline;
    // Entra takes one value only.
    return forOffline === 'consent' && !parseEntraIssuer(this.config.issuer) ? 'login consent' : 'login';
  }

  #claimNeeds(groupsAsked: boolean, note: Note): { needsGroups: boolean; note: Note } {
    const { insecureEnableGroups, allowedGroups } = this.config;
    return { needsGroups: insecureEnableGroups && (groupsAsked || allowedGroups.length > 0), note };
  }

  async #identity(
    claims: JsonObject,
    authMethods: string[],
    { needsGroups, note }: { needsGroups: boolean; note: Note },
    doubts: Doubts,
  ): Promise<Identity> {
    const claim = this.#mapper.groupsClaim(claims);
    if (!isLeftOut(claims, claim)) return this.#mapper.identity(claims, authMethods, doubts);
    if (!needsGroups)
      return this.#mapper.identity(claims, authMethods, { ...doubts, groupsDoubt: GROUPS_UNREAD });
    const objectId = textOf(claims.oid);
    if (!this.#graphGroups || !objectId) {
      const fix = this.#graphGroups
        ? 'add the scope profile, for oid'
        : "for Entra, set the connector's graph key";
      const message = `the provider left "${claim}" out of the token, as Entra does above 200 groups; ${fix}`;
      throw new Failure('refused', 'groups_overage', message);
    }
    return this.#mapper.identity(claims, authMethods, doubts, await this.#graphGroups(objectId, note));
  }
}
