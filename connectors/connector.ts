import type { X509Certificate } from 'node:crypto';
import type { z } from 'zod';
import type { BrowserMessage, Fields, HttpClientFactory, Json, Logger } from './services.ts';

/** Who an upstream says the person is. Every connector yields this shape. */
export interface Identity {
  /** Stable and unique within the connector. */
  userId: string;
  /** The claim `name`; Dex calls it the username. */
  name?: string;
  /** The claim `preferred_username`. */
  username?: string;
  email?: string;
  /** Left out when the upstream does not say. */
  emailVerified?: boolean;
  groups: string[];
  /** Set when the person may have groups that are not listed. Says why. */
  groupsDoubt?: string;
  /** Set when there is no email, and the person may have withheld it. Says why. */
  emailDoubt?: string;
  /** Set when any claim that is missing may have been withheld or lost. Says why. */
  claimsDoubt?: string;
  /** The doubts come from an outage, so another try may settle them. */
  outage?: boolean;
  /** Raw claims, or SAML attributes as lists of strings. Never holds a token. */
  upstream: Record<string, Json>;
  /** Set by a refresh that kept some of `upstream` from before, as the upstream did not repeat it. Names those. */
  carriedOver?: string[];
  /** How the person proved who they are: `amr`, `acr` and AuthnContextClassRef values. */
  authMethods: string[];
}

/** The `groupsDoubt` of a reading that was not asked for groups. The config may need them later. */
export const GROUPS_UNREAD = 'they were not read, as nothing needed them at the time';

/** The outcome of a login or a refresh at the upstream. Times are epoch milliseconds. */
export interface SignIn {
  identity: Identity;
  /** When the person last proved who they are, if the upstream says. */
  authTime?: number;
  /** Present when the login can be refreshed. `state` holds upstream tokens and never reaches an app. */
  refresh?: { state?: Json; notAfter?: number };
  /** The session at the upstream. `keys` are what a `LogoutNotice` may name it by. */
  session?: { keys: string[]; state: Json; notAfter?: number };
}

export interface LoginRequest {
  /** URL-safe and under 64 characters. Must come back as `state` or `RelayState`. */
  id: string;
  /** The app or a rule needs the person's groups. */
  groups: boolean;
  /** The app wants a refresh token. */
  offline: boolean;
  /** The person must prove who they are again. */
  forceLogin: boolean;
  maxAgeSeconds?: number;
  loginHint?: string;
}

/** What the browser brought back from the upstream. */
export interface UpstreamReply {
  method: 'GET' | 'POST';
  /** The query of a GET, or the form of a POST. */
  params: URLSearchParams;
  /** As received, because the SAML Redirect binding signs these exact bytes. */
  rawQuery: string;
  /** The network that it came from, so that scarce work can be shared out fairly. */
  sender: string;
}

/** A reply at our callback, with what a proxy in front may have added. */
export interface CallbackRequest extends UpstreamReply {
  /** As received, not decoded. */
  path: string;
  /** The other end of the connection, whatever a header says. */
  peer: string;
  /** By lower-case name, each line apart, one character for each byte. */
  headers: Readonly<Record<string, string[] | undefined>>;
}

/** Adds a step to the login's trace. Pass no secrets, codes, tokens or whole assertions. */
export type Note = (step: string, fields?: Fields) => void;

/** What `begin` was asked and what it returned. */
export interface PendingLogin {
  request: LoginRequest;
  state: Json;
  note: Note;
}

export interface RefreshRequest {
  previous: SignIn;
  groups: boolean;
  note: Note;
  /** Call as soon as the upstream rotates its token, so that a later failure cannot lose it. */
  keep(state: Json): void;
}

export interface ExchangeRequest {
  token: string;
  type: 'id_token' | 'access_token';
  groups: boolean;
  note: Note;
}

/** Both texts are as typed. The broker has throttled the attempt. */
export interface PasswordAttempt {
  login: string;
  password: string;
  groups: boolean;
  note: Note;
}

/** A verified logout message from the upstream. */
export type LogoutNotice =
  /** It wants every session with one of these keys ended, and then `reply` sent, if it has an address for one. */
  | { type: 'request'; sessionKeys: string[]; reply?: BrowserMessage }
  /** It answers the `beginLogout` that had this id. */
  | { type: 'response'; id: string };

export interface ProbeResult {
  check: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
}

/** What `narthex doctor` prints for a connector. */
export interface ProbeReport {
  results: ProbeResult[];
  /** Label to value, for the IdP's console. */
  consoleValues: Record<string, string>;
}

/** Methods fail by throwing a `Failure`. State is stored, so any replica may run any step. */
export type Connector = RedirectConnector | PasswordConnector;

/** Sends the browser away, and reads what it brings back to our callback. */
export interface RedirectConnector extends AnyConnector {
  begin(request: LoginRequest): Promise<{ send: BrowserMessage; state: Json }>;
  finish(reply: CallbackRequest, login: PendingLogin): Promise<SignIn>;
}

/** Checks what was typed on our own page, or sent with the password grant. */
export interface PasswordConnector extends AnyConnector {
  /** The label of the page's first field. */
  loginPrompt: string;
  /** How many attempts it may be given at a time, if that is fewer than usual. */
  attemptsAtOnce?: number;
  /** Throws `invalidCredentials` for an unknown login and for a wrong password alike. */
  verifyPassword(attempt: PasswordAttempt): Promise<SignIn>;
}

export const takesPassword = (connector: Connector): connector is PasswordConnector =>
  'verifyPassword' in connector;

interface AnyConnector {
  /** Set when its config is enough for `exchange` alone. Names a key that a login in a browser would need. */
  readonly missingLoginKey?: string;
  /** Reads the user again. Without this method, a refresh reuses the login's identity. */
  refresh?(request: RefreshRequest): Promise<SignIn>;
  /** For a connector that can read the person again at no cost. Undefined when they are gone. */
  reread?(identity: Identity): Promise<Identity | undefined>;
  /** For a connector that knows at no cost whether an id still has an account. */
  hasUser?(userId: string): Promise<boolean>;
  /** `assertedAt` is when the upstream said this of the person, which for an ID token may be hours ago. */
  exchange?(request: ExchangeRequest): Promise<{ identity: Identity; assertedAt: number }>;
  /** Verifies a reply that no login asked for, and names the client to open. Undefined if another IdP sent it. */
  unsolicited?(reply: UpstreamReply, note: Note): Promise<{ clientId: string } | undefined>;
  /** Reads the identity from a captured reply without regard to its age or request, for `narthex explain`. */
  inspect?(captured: Uint8Array, note: Note): Promise<Identity>;
  /** Undefined when the upstream has no logout endpoint. */
  beginLogout?(logout: { id: string; state: Json }): Promise<BrowserMessage | undefined>;
  receiveLogout?(reply: UpstreamReply): Promise<LogoutNotice>;
  /** Our own metadata, served at `urls.metadata`. */
  metadata?(): Promise<{ contentType: string; body: string }>;
  /** The certificates now trusted or used, for expiry metrics. */
  certificates?(): X509Certificate[];
  probe(): Promise<ProbeReport>;
  /** Stops timers and workers. Calls already under way still finish. */
  close?(): void;
}

/** Storage private to one connector and shared by all replicas. */
export interface ConnectorMemory {
  get(key: string): Promise<Json | undefined>;
  set(key: string, value: Json, expiresAt?: number): Promise<void>;
  /** Atomic: true for exactly one caller. */
  setIfAbsent(key: string, value: Json, expiresAt?: number): Promise<boolean>;
}

/** Something costly, such as a thread. Calls already under way still finish after `close`. */
export interface Shared {
  close(): void;
}

export interface ConnectorContext {
  id: string;
  urls: {
    /** `<issuer>/callback`, which all connectors share. */
    callback: string;
    /** `<issuer>/callback/<id>` */
    ownCallback: string;
    /** `<issuer>/connectors/<id>/metadata` */
    metadata: string;
    /** `<issuer>/connectors/<id>/logout`, where logout messages arrive. */
    logout: string;
    /** `<issuer>/logout/callback`, where an OIDC upstream returns with `state` after logout. */
    afterLogout: string;
  };
  http: HttpClientFactory;
  /** For other protocols than HTTP: the CAs that the system trusts, in PEM. Reads files. */
  trustedRoots(this: void): string[];
  /** For other protocols than HTTP: counts a call in the metric of the upstream's latency. */
  timed<Result>(this: void, call: () => Promise<Result>): Promise<Result>;
  env: Readonly<Record<string, string | undefined>>;
  memory: ConnectorMemory;
  /** The one instance that all connectors use. The broker closes it. */
  shared<Kind extends Shared>(this: void, kind: new () => Kind): Kind;
  log: Logger;
  now(this: void): number;
}

/** What the rest of the config may be checked against. */
export interface ConnectorFacts {
  /** Left out by a type that has no such key. */
  redirectURI?: string;
  /** It opens as a `PasswordConnector`. */
  takesPassword?: boolean;
  /** It signs nobody in, and takes the tokens of whoever can get one for an audience. */
  exchangesOnly?: boolean;
  deliversGroups: boolean;
  /** For a type that does not always deliver them: the key that turns groups on. */
  groupsKey?: string;
  /** For a config under which only some names can be groups. `which` completes "it lists only…". */
  listsOnly?: { which: string; test(group: string): boolean };
  /** Ids of the clients that this config names, with the key that names each. */
  clients?: { id: string; path: string[] }[];
  /** `path` is relative to the connector's `config`. A message reads "what is wrong; how to fix it". */
  warnings: { path: string[]; message: string }[];
}

export interface ConnectorType<Config = unknown> {
  schema: z.ZodType<Config>;
  facts(config: Config): ConnectorFacts;
  /** For `narthex check`: what only the implementation can find in a config that the schema took. Uses no network. */
  check?(config: Config): Promise<{ level: 'error' | 'warning'; path: string[]; message: string }[]>;
  /** Loads the implementation on demand. Does not wait for the upstream, which may be down. */
  open(config: Config, context: ConnectorContext): Promise<Connector>;
}
