import type { X509Certificate } from 'node:crypto';
import { GROUPS_UNREAD } from '../connector.ts';
import type {
  ConnectorContext,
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
import { Graph, GRAPH_PERMISSION } from '../kit/graph/client.ts';
import { cloudOf } from '../kit/graph/cloud.ts';
import { authMethodsOf, dateOf } from '../kit/openid/token-claims.ts';
import type { JsonObject } from '../kit/openid/json.ts';
import { probeProvider } from '../kit/openid/probe.ts';
import { mismatch } from '../kit/openid/mismatch.ts';
import { NO_ID_TOKEN, type RefreshState, RelyingParty } from '../kit/openid/relying-party.ts';
import { GUID } from '../kit/openid/entra-tenants.ts';
import type { Tokens } from '../kit/openid/oauth-client.ts';
import type { BrowserMessage, Json } from '../services.ts';
import { entraEndpoints } from './endpoints.ts';
import { admittedGroups } from './groups.ts';
import { isPersonalAccount, readProfile } from './profile.ts';
import { type MicrosoftConfig, trustsGroups } from './schema.ts';

/**
 * `scope` is what the person consented to; a refresh may ask for no more. An inherited login lacks it. Entra
 * then grants what that login asked for, which need not include an ID token.
 */
export type State = RefreshState & { scope?: string };

export class MicrosoftConnector implements RedirectConnector {
  readonly #party: RelyingParty;
  readonly #graphURL: string;

  constructor(
    private readonly config: MicrosoftConfig,
    private readonly context: ConnectorContext,
  ) {
    const { authority, graphURL } = cloudOf(config);
    const http = context.http({ rootCAs: config.rootCAs.flat() });
    // Entra takes the id in any case, and writes it in lower case in `aud`.
    const clientID = GUID.test(config.clientID) ? config.clientID.toLowerCase() : config.clientID;
    this.#party = new RelyingParty({ ...config, clientID }, entraEndpoints(config, authority), http, context);
    this.#graphURL = graphURL;
  }

  begin(login: LoginRequest): Promise<{ send: BrowserMessage; state: Json }> {
    const { config } = this;
    return this.#party.authorize({
      login,
      // Entra supports PKCE without announcing it.
      pkce: 'S256',
      params: {
        scope: this.#scopes(login).join(' '),
        prompt: login.forceLogin ? 'login' : config.promptType,
        domain_hint: config.domainHint,
      },
    });
  }

  async finish(reply: UpstreamReply, login: PendingLogin): Promise<SignIn> {
    const { tokens, idToken, claims } = await this.#party.redeem(reply, login);
    const state = this.#party.refreshState(tokens, claims, login);
    const person = await this.#person(tokens, claims, login.request.groups, login.note);
    return {
      identity: { ...person, authMethods: authMethodsOf(claims) },
      authTime: dateOf(claims.auth_time),
      refresh: state && { state: { ...state, scope: this.#scopes(login.request).join(' ') } },
      session: await this.#party.sessionOf(idToken),
    };
  }

  async refresh(request: RefreshRequest): Promise<SignIn> {
    const { previous, groups, note } = request;
    const { userId, upstream, authMethods, groupsDoubt } = previous.identity;
    const { scope } = (previous.refresh?.state ?? {}) as Partial<State>;
    const {
      tokens,
      claims = upstream,
      state,
    } = await this.#party.renew<State>(request, scope ? { scope } : {});
    const person = await this.#person(tokens, claims, groups, note).catch((error: unknown) => {
      const asked =
        scope?.split(' ') ?? this.#scopes({ groups: groupsDoubt !== GROUPS_UNREAD, offline: true });
      const unasked = this.#scopes({ groups, offline: true }).filter((name) => !asked.includes(name));
      if (!(error instanceof Failure && error.code === GRAPH_PERMISSION) || unasked.length === 0) throw error;
      const message = `this login did not ask for ${unasked.join(', ')}, which is needed now; a new login will`;
      throw new Failure('refused', 'entra_scope_missing', message, { finality: 'lapse' });
    });
    if (person.userId !== userId) {
      throw mismatch('graph_wrong_user', 'Graph describes someone else than at login', userId, person.userId);
    }
    // `oid` comes with the scope `profile`.
    const claimsDoubt = scope || claims.oid ? undefined : `${NO_ID_TOKEN} with a profile`;
    return { ...previous, identity: { ...person, claimsDoubt, authMethods }, refresh: { state } };
  }

  beginLogout(logout: { id: string; state: Json }): Promise<BrowserMessage | undefined> {
    return this.#party.beginLogout(logout);
  }

  certificates(): X509Certificate[] {
    return this.config.clientCertificate ?? [];
  }

  probe(): Promise<ProbeReport> {
    return probeProvider(this.#party, this.#scopes({ groups: true, offline: true }));
  }

  #needsGroups(asked: boolean): boolean {
    return trustsGroups(this.config) && (asked || this.config.groups.length > 0);
  }

  #scopes({ groups, offline }: Pick<LoginRequest, 'groups' | 'offline'>): string[] {
    const { scopes, groupScope, groupSource } = this.config;
    const forGroups = groupScope ?? (groupSource === 'graph' ? 'directory.read.all' : '');
    const all = [
      'openid',
      'profile',
      ...(scopes.length > 0 ? scopes : ['user.read']),
      this.#needsGroups(groups) ? forGroups : '',
      offline ? 'offline_access' : '',
    ];
    return [...new Set(all.flatMap((entry) => entry.split(' ')).filter(Boolean))];
  }

  async #person(
    { accessToken = '' }: Tokens,
    claims: JsonObject,
    groupsAsked: boolean,
    note: Note,
  ): Promise<Omit<Identity, 'authMethods'>> {
    const { config, context } = this;
    const graph = new Graph(this.#party.http, this.#graphURL, accessToken, note);
    const profile = await readProfile(config, graph, claims);
    if (!this.#needsGroups(groupsAsked)) {
      return {
        ...profile,
        groups: [],
        groupsDoubt: trustsGroups(config) ? GROUPS_UNREAD : undefined,
        upstream: claims,
      };
    }
    const groups = await admittedGroups(
      config,
      isPersonalAccount(claims) ? undefined : graph,
      claims,
      context.log,
    );
    return { ...profile, ...groups, upstream: claims };
  }
}
