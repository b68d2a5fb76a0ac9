import type { Clock, HttpClientFactory, Logger } from '../../connectors/services.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Admission } from '../login/admission.ts';
import type { BrowserBinding } from '../login/browser-binding.ts';
import type { Journey } from '../login/journey.ts';
import type { LoginLog } from '../login/login-log.ts';
import type { Logins } from '../login/logins.ts';
import type { LogoutJourney } from '../login/logout-journey.ts';
import type { Sessions } from '../login/sessions.ts';
import type { UpstreamTokens } from '../login/upstream-tokens.ts';
import type { Store } from '../store/store.ts';
import type { FailureLog } from '../web/failure-log.ts';
import type { Pages } from '../web/pages.ts';
import type { PublicUrl } from '../web/public-url.ts';
import type { OidcConfig } from './config.ts';
import type { DeviceRequests } from './device/requests.ts';
import type { Grants } from './grants.ts';
import type { Signer } from './keys/key-ring.ts';
import type { Offer } from './capabilities.ts';
import type { Gate } from './provider/gate.ts';
import type { Tokens } from './token-reader.ts';

/** What OIDC needs from the rest of a broker. */
export interface OidcInput {
  config: OidcConfig;
  catalog: Catalog;
  admission: Admission;
  journey: Journey;
  logins: Logins;
  logoutJourney: LogoutJourney;
  sessions: Sessions | undefined;
  upstreamTokens: UpstreamTokens;
  browsers: BrowserBinding;
  grants: Grants;
  store: Store;
  http: HttpClientFactory;
  pages: Pages;
  loginLog: LoginLog;
  failures: FailureLog;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

/** What the endpoints are handed. */
export interface Parts extends OidcInput {
  offer: Offer;
  gate: Gate;
  signer: Signer;
  tokens: Tokens;
  devices: DeviceRequests;
}
