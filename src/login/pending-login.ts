import type { LoginRequest } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { Json } from '../../connectors/services.ts';
import type { GrantType } from '../catalog/grant-types.ts';
import type { OpenTrace } from '../telemetry/open-trace.ts';
import type { AccessRequest, Authentication } from './authentication.ts';

/** What an app asks of a login, in terms that OIDC and SAML share. */
export interface LoginOptions {
  connectorId?: string;
  loginHint?: string;
  /** Only connectors that allow this grant may be used. Left out, as for a SAML app, it is `authorization_code`. */
  grantType?: GrantType;
  /** The address that began the login works once, so a page that was shown there could not be reloaded. */
  singleUseAddress?: boolean;
  groups?: boolean;
  offline?: boolean;
  /** Show no page: reuse a session or fail. */
  passive?: boolean;
  forceLogin?: boolean;
  /** Reuse no session, but leave it to the upstream whether to ask again. */
  selectAccount?: boolean;
  maxAgeSeconds?: number;
  /** Only this person may complete the login. */
  expectedUser?: { connectorId: string; userId: string };
  /** Left out, no approval is asked. */
  approval?: { scopes: string[]; force: boolean };
}

/** A browser drops the reply to a click when a second click or a reload follows, so a step may come again. */
export const REPEAT_WINDOW_MS = 30_000;

export interface UpstreamTrip {
  connectorId: string;
  request: LoginRequest;
  state: Json;
}

/** A login between its first request and its last. */
export interface PendingLogin {
  /** The hash of the cookie of the browser that began it. */
  browser: string;
  source?: string;
  protocol: string;
  appId: string;
  request: unknown;
  options: LoginOptions;
  expiresAt: number;
  /** The name is part of the stored format. */
  story: OpenTrace;
  /** Set while the person is at the upstream. */
  upstream?: UpstreamTrip;
  /** The upstream has answered. Until then, the browser may bring that answer again, or another. */
  answered?: { upstream: UpstreamTrip; until: number; ticket?: string };
  /** A verified reply. It counts once its ticket comes with the browser's cookie. */
  unclaimed?: { ticket: string; authentication: Authentication };
  authentication?: Authentication;
  /** The session that `authentication` came from. */
  reusedSession?: string;
  /** The digest of the second factor's code that passed last. It is spent. */
  passedCode?: string;
  approval?: 'asked' | 'given' | 'declined';
  /** The login is over. Until then, its browser may repeat the last step. `receipts` are those of `Issued`. */
  finished?: { until: number; receipts: string[] };
  /** How often it has finished. A new answer or a new trip upstream clears `finished`, but not this. */
  finishes?: number;
}

/** A pending login as one request holds it. */
export interface Login extends AccessRequest {
  /** A secret of sorts: URLs carry it, and the store has only its hash. */
  id: string;
  pending: PendingLogin;
  /** Null until it is first stored. */
  version: string | null;
}

export function staleLogin(detail: string): Failure {
  return new Failure('bad_request', 'login_stale', detail, {
    advice: 'This sign-in has expired or is already finished. Go back to the app and sign in again.',
  });
}

export function approvalDeclined(): Failure {
  return new Failure('refused', 'approval_declined', 'the person did not approve', {
    advice: 'You chose not to continue, so nothing was shared with the app.',
  });
}
