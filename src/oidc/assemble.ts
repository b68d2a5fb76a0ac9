import type { Clock, HttpClientFactory, Json, Logger } from '../../connectors/services.ts';
import type { PasswordGate } from '../accounts/password-gate.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Admission } from '../login/admission.ts';
import type { BrowserBinding } from '../login/browser-binding.ts';
import type { Downstream } from '../login/downstream.ts';
import type { Journey } from '../login/journey.ts';
import type { LoginLog } from '../login/login-log.ts';
import type { Logins } from '../login/logins.ts';
import type { LogoutJourney } from '../login/logout-journey.ts';
import { chooseConnector } from '../login/page-routes.ts';
import type { Sessions } from '../login/sessions.ts';
import type { UpstreamTokens } from '../login/upstream-tokens.ts';
import type { Store } from '../store/store.ts';
import type { FailureLog } from '../web/failure-log.ts';
import type { Pages } from '../web/pages.ts';
import type { PublicUrl } from '../web/public-url.ts';
import type { Route } from '../web/route.ts';
import { checkAuthorization } from './authorization-request.ts';
import { sendLogoutToken } from './back-channel-logout.ts';
import { capabilitiesOf } from './capabilities.ts';
import { STANDARD_CLAIMS } from './claims.ts';
import type { OidcConfig } from './config.ts';
import { DeviceApproval } from './device/approval.ts';
import { DeviceRequests } from './device/requests.ts';
import { oidcDownstream } from './downstream.ts';
import { AuthorizationEndpoint } from './endpoints/authorization.ts';
import { serveDeviceAuthorization } from './endpoints/device-authorization.ts';
import { DevicePage } from './endpoints/device-page.ts';
import { discoveryOf, serveKeys } from './endpoints/discovery.ts';
import { mayIntrospect, serveIntrospection } from './endpoints/introspection.ts';
import { serveLogout } from './endpoints/logout.ts';
import { servePushedAuthorization } from './endpoints/pushed-authorization.ts';
import { mayRevoke, serveRevocation } from './endpoints/revocation.ts';
import { TokenEndpoint } from './endpoints/token.ts';
import { serveUserinfo } from './endpoints/userinfo.ts';
import { AuthorizationCodes } from './grant-types/authorization-code.ts';
import { clientCredentialsGrant } from './grant-types/client-credentials.ts';
import { DeviceCodes } from './grant-types/device-code.ts';
import { FirstTokens } from './grant-types/first-tokens.ts';
import { FrontChannel } from './grant-types/front-channel.ts';
import { passwordGrant } from './grant-types/password.ts';
import { RefreshTokens } from './grant-types/refresh-token.ts';
import { tokenExchangeGrant } from './grant-types/token-exchange.ts';
import type { Grants } from './grants.ts';
import type { KeyRing } from './keys/key-ring.ts';
import type { Predecessor } from './predecessor.ts';
import { accessTokenAdapter } from './provider/adapters/access-tokens.ts';
import { clientAdapter } from './provider/adapters/clients.ts';
import { adapterFactory } from './provider/adapters/factory.ts';
import { grantAdapter } from './provider/adapters/grants.ts';
import { pushedRequestAdapter } from './provider/adapters/pushed-requests.ts';
import { UsedProofs } from './provider/adapters/used-proofs.ts';
import { createProvider } from './provider/configuration.ts';
import type { Hooks } from './provider/configuration.ts';
import { MountedProvider } from './provider/mount.ts';
import { Reuse } from './refresh/reuse.ts';
import { UpstreamRefresh } from './refresh/upstream-refresh.ts';
import { RefreshValidity } from './refresh/validity.ts';
import { oidcRoutes } from './routes.ts';
import { TokenReader } from './token-reader.ts';
import { TokenSize } from './token-size.ts';

/** What OIDC needs from the rest of a broker. */
export interface OidcParts {
  config: OidcConfig;
  /** The names under every client's `claims`. */
  customClaims: string[];
  catalog: Catalog;
  admission: Admission;
  passwords: PasswordGate;
  journey: Journey;
  logins: Logins;
  logoutJourney: LogoutJourney;
  sessions: Sessions | undefined;
  upstreamTokens: UpstreamTokens;
  browsers: BrowserBinding;
  grants: Grants;
  predecessor: Predecessor;
  store: Store;
  http: HttpClientFactory;
  pages: Pages;
  loginLog: LoginLog;
  failures: FailureLog;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

export interface Oidc {
  routes: Route[];
  downstream: Downstream;
  discovery(this: void): Promise<Record<string, Json>>;
}

/** The grant types first, then the provider that calls on them, then the endpoints that call on the provider. */
export function assemble(parts: OidcParts, keys: KeyRing): Oidc {
  const { config, catalog, admission, journey, logins, logoutJourney, sessions, upstreamTokens } = parts;
  const { passwords, browsers, grants, predecessor, store, http, pages, loginLog, failures, log, url, now } =
    parts;
  const { issuer, oauth2, expiry } = config;
  const { skipApprovalScreen, passwordConnector } = oauth2;
  const capabilities = capabilitiesOf(oauth2);
  const tokens = new TokenReader({ issuer, keys, catalog, grants, predecessor, admission, now });
  const tokenSize = new TokenSize(log, now);

  const firstTokens = new FirstTokens({ expiry, capabilities, catalog, grants, upstreamTokens, now });
  const codes = new AuthorizationCodes({ grants, catalog, admission, firstTokens });
  const devices = new DeviceRequests({ lifetimeMs: expiry.deviceRequests, store, now });
  const deviceCodes = new DeviceCodes({ issuer, devices, grants, catalog, admission, firstTokens });
  const validity = new RefreshValidity({ expiry, catalog, sessions, now });
  const refreshTokens = new RefreshTokens({
    expiry,
    grants,
    predecessor,
    catalog,
    admission,
    upstreamTokens,
    validity,
    reuse: new Reuse({
      reuseInterval: expiry.refreshTokens.reuseInterval,
      receipts: grants.receipts,
      log,
      now,
    }),
    upstream: new UpstreamRefresh({ upstreamTokens, log, now }),
    now,
  });

  const hooks: Hooks = {
    adapter: adapterFactory({
      Client: clientAdapter(catalog, capabilities),
      Grant: grantAdapter(grants),
      AuthorizationCode: codes,
      DeviceCode: deviceCodes,
      RefreshToken: refreshTokens,
      AccessToken: accessTokenAdapter(tokens),
      PushedAuthorizationRequest: pushedRequestAdapter(store),
      ReplayDetection: new UsedProofs(store, now),
    }),
    checkAuthorization: (ctx) => checkAuthorization({ catalog, skipApprovalScreen }, ctx),
    admit: {
      AuthorizationCode: (ctx) => codes.admit(ctx),
      DeviceCode: (ctx) => deviceCodes.admit(ctx),
      RefreshToken: (ctx) => refreshTokens.admit(ctx),
    },
    ownGrantTypes: [
      passwordGrant({ passwordConnector, catalog, admission, passwords, firstTokens, loginLog, now }),
      tokenExchangeGrant({ catalog, admission, firstTokens, loginLog, now }),
      clientCredentialsGrant({ expiry, catalog, admission, grants, now }),
    ],
    mayIntrospect: (ctx, token) => mayIntrospect({ catalog, admission, validity }, ctx, token),
    mayRevoke,
  };
  const claimNames = [...STANDARD_CLAIMS, 'sid', ...parts.customClaims];
  const settings = { issuer, oauth2, expiry, capabilities, claimNames };
  const provider = new MountedProvider(keys, (key) => createProvider(settings, hooks, key));

  const authorization = new AuthorizationEndpoint({
    issuer,
    provider,
    catalog,
    tokens,
    journey,
    pages,
    failures,
  });
  const token = new TokenEndpoint({ provider, catalog, devices, refreshTokens, tokenSize });
  const devicePage = new DevicePage({
    skipApprovalScreen,
    devices,
    catalog,
    journey,
    sessions,
    browsers,
    store,
    pages,
    url,
  });
  const discovery = (): Promise<Record<string, Json>> =>
    discoveryOf({ issuer, capabilities, hasSessions: sessions !== undefined, keys, url });

  return {
    discovery,
    routes: oidcRoutes(capabilities, {
      discovery: async (ctx) => void (ctx.body = await discovery()),
      keys: (ctx) => serveKeys(keys, ctx),
      authorization: (ctx, params) => authorization.serve(ctx, params),
      chooseConnector: (ctx, params, id) => chooseConnector({ journey, logins, catalog }, ctx, params, id),
      pushedAuthorization: (ctx) => servePushedAuthorization({ provider, catalog, tokens }, ctx),
      token: (ctx, offered) => token.serve(ctx, offered),
      introspection: (ctx) => serveIntrospection({ provider, catalog }, ctx),
      revocation: (ctx) => serveRevocation({ provider, catalog }, ctx),
      userinfo: (ctx) => serveUserinfo(provider, ctx),
      deviceAuthorization: (ctx) => serveDeviceAuthorization({ provider, catalog }, ctx),
      devicePage: (ctx) => devicePage.show(ctx),
      deviceForm: (ctx) => devicePage.accept(ctx),
      logout:
        sessions &&
        ((ctx) => serveLogout({ tokens, catalog, sessions, logoutJourney, browsers, pages, url }, ctx)),
    }),
    downstream: oidcDownstream({
      issuer,
      catalog,
      grants,
      devices,
      deviceApproval: new DeviceApproval({ devices, grants, pages, now }),
      frontChannel: new FrontChannel({ issuer, expiry, provider, grants, tokenSize, pages, now }),
      notifyLogout: (logout) => sendLogoutToken({ provider, http }, logout),
    }),
  };
}
