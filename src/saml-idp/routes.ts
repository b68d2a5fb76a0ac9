import type { X509Certificate } from 'node:crypto';
import type { Clock, HttpClientFactory, Logger } from '../../connectors/services.ts';
import { memoryOf } from '../catalog/connector-host.ts';
import type { Downstream } from '../login/downstream.ts';
import type { Journey } from '../login/journey.ts';
import type { LogoutJourney } from '../login/logout-journey.ts';
import type { Sessions } from '../login/sessions.ts';
import type { MfaPolicy } from '../policy/second-factor.ts';
import type { Store } from '../store/store.ts';
import type { FailureLog } from '../web/failure-log.ts';
import type { Pages } from '../web/pages.ts';
import type { PublicUrl } from '../web/public-url.ts';
import type { Route } from '../web/route.ts';
import { Apps } from './apps.ts';
import type { SamlApp, SamlProvider } from './config.ts';
import { providerSettings } from './config.ts';
import { samlDownstream } from './downstream.ts';
import { loginRoutes, postedRequests } from './login-routes.ts';
import { logoutRoute } from './logout-route.ts';
import { metadataRoute } from './own-metadata.ts';
import { openIdentityProvider } from './identity-provider.ts';
import { SessionIndex } from './session-index.ts';

interface Parts {
  issuer: string;
  samlProvider: SamlProvider | undefined;
  samlApps: SamlApp[];
  policy: MfaPolicy;
  /** 0 without sessions. */
  sessionLifetimeMs: number;
  journey: Journey;
  logoutJourney: LogoutJourney;
  sessions: Sessions | undefined;
  store: Store;
  /** Its type is `memory`. */
  storeForgets: boolean;
  http: HttpClientFactory;
  pages: Pages;
  failures: FailureLog;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

interface SamlIdp {
  routes: Route[];
  downstream: Downstream;
  certificates: X509Certificate[];
  close(): void;
}

/** Narthex as a SAML identity provider. */
export async function openSamlIdp(parts: Parts): Promise<SamlIdp> {
  const { issuer, samlProvider, samlApps, policy, sessionLifetimeMs, journey, logoutJourney, sessions } =
    parts;
  const { store, storeForgets, http, pages, failures, log, url, now } = parts;
  const provider = await openIdentityProvider(providerSettings(samlProvider), {
    issuer,
    store,
    storeForgets,
    url,
    now,
  });
  const apps = new Apps(samlApps, { http, log, now }, (appId) => memoryOf(store, `samlApps ${appId}`));
  const sessionIndex = new SessionIndex({ sessionLifetimeMs, store, now });
  const posted = postedRequests(store);
  return {
    routes: [
      metadataRoute({ provider, url }),
      ...loginRoutes({ provider, apps, posted, policy, journey, sessions, pages, failures, url, now }),
      logoutRoute({ provider, apps, sessionIndex, sessions, logoutJourney, log, url, now }),
    ],
    downstream: samlDownstream({ provider, apps, sessionIndex, policy, pages, now }),
    certificates: provider.certificates,
    close: () => apps.close(),
  };
}
