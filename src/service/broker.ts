import type { X509Certificate } from 'node:crypto';
import type { RequestListener } from 'node:http';
import type { HttpClientFactory, Json, Logger } from '../../connectors/services.ts';
import { Accounts } from '../accounts/accounts.ts';
import { KnownBrowser } from '../accounts/known-browser.ts';
import { localUpstream } from '../accounts/local-connector.ts';
import { PasswordGate } from '../accounts/password-gate.ts';
import { passwordRoute } from '../accounts/password-page.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { fixedCatalog } from '../catalog/catalog.ts';
import { ConnectorHost } from '../catalog/connector-host.ts';
import { withStoredEntries } from '../catalog/stored-catalog.ts';
import { Directory } from '../directory/directory.ts';
import { secondFactorsDue } from '../factors/chain.ts';
import type { ConfiguredSeed } from '../factors/totp-factor.ts';
import { Admission } from '../login/admission.ts';
import { BrowserBinding } from '../login/browser-binding.ts';
import { callbackRoutes } from '../login/callback-routes.ts';
import { IdpHint } from '../login/connector-choice.ts';
import type { Downstreams } from '../login/downstream.ts';
import { Journey } from '../login/journey.ts';
import { LoginLog } from '../login/login-log.ts';
import { Logins } from '../login/logins.ts';
import { LogoutJourney } from '../login/logout-journey.ts';
import { pageRoutes } from '../login/page-routes.ts';
import { SessionReuse } from '../login/session-reuse.ts';
import { Sessions } from '../login/sessions.ts';
import { UpstreamTokens } from '../login/upstream-tokens.ts';
import { SignOut } from '../login/sign-out.ts';
import { Grants } from '../oidc/grants.ts';
import { openOidc } from '../oidc/open.ts';
import { servesSaml } from '../saml-idp/config.ts';
import { storedKey } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Locks } from '../store/locks.ts';
import type { DexStore } from '../takeover/dex-store/dex-store.ts';
import { dexAsPredecessor } from '../takeover/predecessor.ts';
import { WaitingLogins } from '../takeover/waiting-logins.ts';
import type { Observer } from '../telemetry/observer.ts';
import { Traces } from '../telemetry/trace.ts';
import { createWebApp } from '../web/app.ts';
import { Cookies } from '../web/cookies.ts';
import { FailureLog } from '../web/failure-log.ts';
import { homeRoutes } from '../web/home-routes.ts';
import { createPages } from '../web/pages.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { urlsUnder } from '../web/public-url.ts';
import type { Route } from '../web/route.ts';
import type { Config } from './config/schema.ts';

/** What outlives a reload. */
export interface Infrastructure {
  store: Store;
  dex: DexStore;
  log: Logger;
  observer: Observer;
  http: HttpClientFactory;
  env: NodeJS.ProcessEnv;
  isHealthy(this: void): Promise<boolean>;
}

/** Everything that one config describes. It keeps no state of its own, so a reload just builds another. */
export interface Broker {
  config: Config;
  handle: RequestListener;
  /** What the pages' look was read from. */
  pageFiles: string[];
  /** By who uses them. */
  certificates(): Promise<Map<string, X509Certificate[]>>;
  /** Stops timers and workers. Requests under way still finish. */
  close(): void;

  // What the gRPC API and the commands manage.
  host: ConnectorHost;
  catalog: Catalog;
  accounts: Accounts;
  directory: Directory;
  signOut: SignOut;
  grants: Grants;
  traces: Traces;
  url: PublicUrl;
  discovery(this: void): Promise<Record<string, Json>>;
}

/** Builds the layers from the bottom up. A part that the config does not use is not even loaded. */
async function assemble(
  config: Config,
  { store, dex, log, observer, http, env, isHealthy }: Infrastructure,
  onClose: (close: () => void) => void,
): Promise<Omit<Broker, 'close'>> {
  const { issuer, web, frontend, oauth2, expiry, signer, connectors, samlProvider, samlApps, mfa } = config;
  const now = (): number => Date.now();

  // Pages, and the record of what went wrong on them.
  const url = urlsUnder(issuer);
  const pages = createPages({ issuer, frontend, env });
  const cookies = new Cookies(issuer);
  const traces = new Traces(store, now);
  const failures = new FailureLog({ log, traces, observer, now });

  // Who and what exists: users, apps and connectors.
  const directory = new Directory(store, now);
  const accounts = new Accounts(config.staticPasswords, store);
  const local = config.enablePasswordDB ? [localUpstream(accounts)] : [];
  const host = new ConnectorHost({ store, http, env, observer, log, url, now });
  onClose(() => host.close());
  const inFile = fixedCatalog(config.staticClients, [...(await host.openAll(connectors)), ...local]);
  const catalog = withStoredEntries(inFile, { store, host, log, samlAppIds: samlApps.map(({ id }) => id) });
  onClose(() => catalog.close());

  // Signing in. Each protocol below adds itself to `downstreams`.
  const downstreams: Downstreams = new Map();
  const policy = { accessRules: config.accessRules, mfa };
  const admission = new Admission({
    policy,
    catalog,
    directory,
    secondFactorsDue: (question) => secondFactorsDue(mfa, question),
    now,
  });
  const browsers = new BrowserBinding(cookies, await storedKey(store, 'cookies'));
  const locks = new Locks(store, now);
  const logins = new Logins({
    lifetimeMs: expiry.authRequests,
    store,
    locks,
    browsers,
    downstreams,
    url,
    now,
  });
  const upstreamTokens = new UpstreamTokens(store);
  const sessions = config.sessions && new Sessions({ store, cookies, upstreamTokens, now }, config.sessions);
  const sessionReuse = sessions && new SessionReuse({ sessions, upstreamTokens, catalog, downstreams, now });
  const idpHint = new IdpHint(cookies);
  const loginLog = new LoginLog({ log, observer, traces });
  const journey = new Journey({
    settings: oauth2,
    logins,
    catalog,
    admission,
    sessions,
    sessionReuse,
    idpHint,
    pages,
    loginLog,
    failures,
    now,
  });

  // Signing out, which ends OIDC's grants too.
  const sessionLifetimeMs = config.sessions?.absoluteLifetime ?? 0;
  const inherited = new WaitingLogins({ expiry, store, dex, now });
  const grants = new Grants({ sessionLifetimeMs, store, upstreamTokens, inherited, now });
  const signOut = new SignOut({ sessions, logins, upstreamTokens, downstreams, grants, log });
  const logoutJourney = new LogoutJourney({
    sessions,
    signOut,
    catalog,
    downstreams,
    store,
    locks,
    pages,
    log,
    url,
    now,
  });

  const routes: Route[] = [
    ...callbackRoutes({ issuer, journey, logins, catalog, browsers, idpHint, pages, now }),
    ...pageRoutes({ journey, logins, catalog, pages }),
    ...logoutJourney.routes(),
    ...pages.routes,
    ...homeRoutes(pages, url, isHealthy),
  ];

  // What a person proves here: a password, and second factors.
  const passwords = new PasswordGate({ store, now });
  const knownBrowser = new KnownBrowser({ cookies, store, accounts });
  routes.push(passwordRoute({ logins, journey, catalog, passwords, knownBrowser, pages, failures }));

  if (mfa.authenticators.length > 0) {
    const { openFactor } = await import('../factors/open-factor.ts');
    const { SecondFactorPage } = await import('../factors/second-factor-page.ts');
    const configuredSeed: ConfiguredSeed = (identity) => accounts.totpSeedOf(identity);
    const factors = mfa.authenticators.map((authenticator) =>
      openFactor(authenticator, {
        issuer,
        siteName: frontend.issuer,
        configuredSeed,
        store,
        pages,
        log,
        now,
      }),
    );
    routes.push(
      new SecondFactorPage({
        mfa,
        factors,
        logins,
        journey,
        admission,
        catalog,
        pages,
        failures,
        store,
        now,
      }).route(),
    );
  }

  // The protocols that apps and IdPs speak to us.
  const oidc = await openOidc({
    config: { issuer, oauth2, expiry, signer },
    customClaims: config.staticClients.flatMap(({ claims }) => Object.keys(claims)),
    catalog,
    admission,
    passwords,
    journey,
    logins,
    logoutJourney,
    sessions,
    upstreamTokens,
    browsers,
    grants,
    predecessor: dexAsPredecessor(config, { store, dex, catalog, grants, upstreamTokens, log, now }),
    store,
    http,
    pages,
    loginLog,
    failures,
    log,
    url,
    now,
  });
  downstreams.set('oidc', oidc.downstream);
  routes.push(...oidc.routes);

  const samlCertificates: X509Certificate[] = [];
  if (servesSaml(samlProvider, samlApps)) {
    const { openSamlIdp } = await import('../saml-idp/routes.ts');
    const saml = await openSamlIdp({
      issuer,
      samlProvider,
      samlApps,
      policy,
      sessionLifetimeMs,
      journey,
      logoutJourney,
      sessions,
      store,
      storeForgets: config.storage.type === 'memory',
      http,
      pages,
      failures,
      log,
      url,
      now,
    });
    onClose(() => saml.close());
    downstreams.set('saml', saml.downstream);
    routes.push(...saml.routes);
    samlCertificates.push(...saml.certificates);
  }

  if (connectors.some(({ scim }) => scim)) {
    const { indexStoredGuests } = await import('../scim/guest-index.ts');
    const { scimRoutes } = await import('../scim/routes.ts');
    await indexStoredGuests(store, directory, log);
    routes.push(...scimRoutes({ connectors, directory, signOut, store, failures, log, url, now }));
  }

  return {
    config,
    handle: createWebApp({ issuer, web, store, pages, failures, observer, log, now }, routes),
    pageFiles: pages.watched,
    async certificates() {
      const held = new Map([['samlProvider', samlCertificates]]);
      for (const { id, connector } of await catalog.upstreams()) {
        held.set(`connector:${id}`, connector.certificates?.() ?? []);
      }
      return held;
    },
    host,
    catalog,
    accounts,
    directory,
    signOut,
    grants,
    traces,
    url,
    discovery: oidc.discovery,
  };
}

export async function openBroker(config: Config, infrastructure: Infrastructure): Promise<Broker> {
  const closers: (() => void)[] = [];
  const close = (): void => closers.splice(0).forEach((closer) => closer());
  try {
    return { ...(await assemble(config, infrastructure, (closer) => closers.push(closer))), close };
  } catch (error) {
    close();
    throw error;
  }
}
