import type { Context } from 'koa';
import type { Failure } from '../../connectors/failure.ts';
import type { BrowserMessage, Fields, Json } from '../../connectors/services.ts';
import type { Allowed, Applicant } from '../policy/decision.ts';
import type { App, Authentication } from './authentication.ts';

export interface AdmittedLogin<Request, Client extends App> {
  app: Client;
  request: Request;
  authentication: Authentication;
  /** What the policy decided on. */
  applicant: Applicant;
  decision: Allowed;
  /** Not a secret. Undefined without `sessions`. */
  sessionId: string | undefined;
}

export interface Issued {
  respond(ctx: Context): void;
  /** What was issued, for the trace. */
  summary: Fields;
  /** Kept in the session, for `logoutMessage`. */
  logoutState?: Json;
  /** For `wasCollected`. */
  receipt?: string;
}

export interface Logout<Client extends App> {
  app: Client;
  /** Undefined when the person is signed out everywhere, and the app was in none of their sessions. */
  sessionId: string | undefined;
  connectorId: string;
  userId: string;
  state: Json | undefined;
}

/** A protocol that apps speak to us. `Request` is what it asked the journey to keep, and must survive JSON. */
export interface Downstream<Request = unknown, Client extends App = App> {
  findApp(id: string): Promise<Client | undefined>;
  /** The other apps at which the request's tokens will be good. Throws if one of them no longer agrees to that. */
  findPeers?(app: Client, request: Request): Promise<App[]>;
  /** `ctx` is the login's last request. Nothing may be sent on it before `Issued.respond`. */
  issue(login: AdmittedLogin<Request, Client>, ctx: Context): Promise<Issued>;
  /** Whether the app has come for what was issued. */
  wasCollected?(receipt: string): Promise<boolean>;
  /** The protocol's error reply, if it has a way back to the app. */
  refusal(refused: {
    app: Client;
    request: Request;
    failure: Failure;
    reference: string;
  }): Promise<BrowserMessage | undefined>;
  /** Tells the app of a logout, server to server. */
  notifyLogout?(logout: Logout<Client>): Promise<void>;
  /** Tells the app of a logout through the browser. Its answer must lead to `LogoutJourney.resume(id)`. */
  logoutMessage?(logout: Logout<Client>, id: string): Promise<BrowserMessage | undefined>;
}

/** By the `protocol` that a login names. */
export type Downstreams = Map<string, Downstream>;
