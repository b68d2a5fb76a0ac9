import type { EventEmitter } from 'node:events';
import type { Account, AdapterFactory, Configuration, KoaContextWithOIDC } from 'oidc-provider';
import type { Provider as OidcProvider, ResponseType } from 'oidc-provider';
import { DPOP_ALGORITHMS, PATHS } from '../capabilities.ts';
import type { Capabilities } from '../capabilities.ts';
import type { OidcConfig } from '../config.ts';
import { acceptAnyClientText } from '../dex/client-text.ts';
import { dexAccessToken, dexResource } from '../dex/jwt-access-tokens.ts';
import { ASKED_SCOPE } from '../dex/offline-access.ts';
import { namePeersInIdTokens } from '../dex/peer-audiences.ts';
import { matchRedirectsAsDex } from '../dex/redirects.ts';
import { SCOPES } from '../dex/scopes.ts';
import { noteAccessTokens } from '../dex/token-hashes.ts';
import { sharedClaims } from '../issuance.ts';
import type { Issuance } from '../issuance.ts';
import type { SigningKey } from '../keys/key-ring.ts';
import { seconds } from '../seconds.ts';
import { prefixCodes } from './code-prefixes.ts';
import { HINTED_SUBJECT } from './id-token-hint.ts';
import { idTokenClaims } from './id-token.ts';
import { journeyInteraction } from './interaction.ts';
import { buildUrlsFromIssuer } from './issuer-urls.ts';
import { Provider } from './library.ts';
import { registerGrantType } from './own-grant-types.ts';
import type { OwnGrantType } from './own-grant-types.ts';
import { issuanceOf, paramsOf, providerRequestOf } from './request.ts';

interface PresentedToken {
  kind: string;
  jti: string;
  clientId?: string | undefined;
}

type Hook<Result> = (ctx: KoaContextWithOIDC) => Promise<Result>;

/** Where oidc-provider calls on the rest of Narthex. */
export interface Hooks {
  adapter: AdapterFactory;
  /** Follows the provider's own checks of an authorization request, pushed or not. */
  checkAuthorization: Hook<void>;
  /** By the model of what was presented at the token endpoint. They run before anything is signed. */
  admit: Partial<Record<string, Hook<Issuance>>>;
  ownGrantTypes: OwnGrantType[];
  mayIntrospect(this: void, ctx: KoaContextWithOIDC, token: PresentedToken): Promise<boolean>;
  mayRevoke(this: void, ctx: KoaContextWithOIDC, token: PresentedToken): boolean;
}

export interface Settings extends Pick<OidcConfig, 'issuer' | 'oauth2' | 'expiry'> {
  capabilities: Capabilities;
  /** The provider lets no other claim into an ID token or a userinfo reply. */
  claimNames: string[];
}

/** As in Dex. */
const CODE_LIFETIME_SECONDS = 30 * 60;

const ERROR_EVENTS = [
  'authorization.error',
  'pushed_authorization_request.error',
  'device_authorization.error',
  'grant.error',
  'userinfo.error',
  'introspection.error',
  'revocation.error',
  'server_error',
];

async function findAccount(hooks: Hooks, ctx: KoaContextWithOIDC, sub: string, kind = ''): Promise<Account> {
  const request = providerRequestOf(ctx);
  // As in Dex, userinfo answers with the token's own claims.
  if (kind === 'AccessToken') return { accountId: sub, claims: () => ({ ...request.claims, sub }) };
  request.issuance ??= await hooks.admit[kind]?.(ctx);
  return { accountId: issuanceOf(ctx).user.sub, claims: () => idTokenClaims(ctx) };
}

function lifetimes({ idTokens, deviceRequests }: Settings['expiry']): Configuration['ttl'] {
  const atLeastOne = (ms: number): number => Math.max(1, seconds(ms));
  return {
    AccessToken: atLeastOne(idTokens),
    IdToken: atLeastOne(idTokens),
    AuthorizationCode: CODE_LIFETIME_SECONDS,
    DeviceCode: atLeastOne(deviceRequests),
    // These last for one request.
    Interaction: 1,
    Session: 1,
  };
}

function configuration(
  settings: Settings,
  hooks: Hooks,
  { kid, alg, privateJwk }: SigningKey,
): Configuration {
  return {
    adapter: hooks.adapter,
    jwks: { keys: [{ ...privateJwk, kid, alg }] },
    enabledJWA: { idTokenSigningAlgValues: [alg], dPoPSigningAlgValues: DPOP_ALGORITHMS },
    ttl: lifetimes(settings.expiry),
    routes: {
      authorization: PATHS.authorization,
      pushed_authorization_request: PATHS.pushedRequest,
      token: PATHS.token,
      userinfo: PATHS.userinfo,
      introspection: PATHS.introspection,
      revocation: PATHS.revocation,
      device_authorization: PATHS.deviceCode,
      code_verification: PATHS.devicePage,
    },
    features: {
      deviceFlow: { enabled: true },
      introspection: {
        enabled: true,
        allowedPolicy: (ctx, _client, token) => hooks.mayIntrospect(ctx, token),
      },
      revocation: { enabled: true, allowedPolicy: (ctx, _client, token) => hooks.mayRevoke(ctx, token) },
      resourceIndicators: dexResource(),
      devInteractions: { enabled: false },
      rpInitiatedLogout: { enabled: false },
    },

    clientDefaults: { id_token_signed_response_alg: alg },
    clientAuthMethods: ['client_secret_post', 'none'],
    clientBasedCORS: () => true,

    responseTypes: settings.capabilities.responseTypes as ResponseType[],
    scopes: SCOPES,
    pkce: { required: () => settings.oauth2.pkce.enforce },
    allowOmittingSingleRegisteredRedirectUri: false,
    extraParams: {
      connector_id: null,
      approval_prompt: null,
      [HINTED_SUBJECT]: null,
      [ASKED_SCOPE]: (ctx) =>
        ctx.oidc.route === 'device_authorization' ? undefined : hooks.checkAuthorization(ctx),
    },
    enableHttpPostMethods: true,
    // A POST to the authorization endpoint demands this, though the cookie never leaves.
    cookies: { long: { sameSite: 'none' } },
    interactions: journeyInteraction(),
    expiresWithSession: () => false,

    findAccount: (ctx, sub, token) => findAccount(hooks, ctx, sub, token?.kind),
    claims: { openid: settings.claimNames },
    conformIdTokenClaims: false,
    extraTokenClaims: (ctx) => ({ ...sharedClaims(issuanceOf(ctx)), gid: issuanceOf(ctx).grant.id }),
    formats: { customizers: { jwt: dexAccessToken } },
    acceptQueryParamAccessTokens: false,

    // The provider has no reuse interval, so refresh tokens are ours.
    issueRefreshToken: () => false,
    rotateRefreshToken: false,
    revokeGrantPolicy: () => true,
    renderError() {},
  };
}

export function createProvider(settings: Settings, hooks: Hooks, key: SigningKey): OidcProvider {
  const provider = new Provider(settings.issuer, configuration(settings, hooks, key));
  for (const grantType of hooks.ownGrantTypes) registerGrantType(provider, grantType);

  buildUrlsFromIssuer(provider);
  prefixCodes(provider);
  acceptAnyClientText(provider);
  matchRedirectsAsDex(provider);
  namePeersInIdTokens(provider);
  noteAccessTokens(provider);

  provider.on('authorization.success', (ctx, answer = {}) => {
    const fields = Object.entries(answer).filter(([, value]) => value !== undefined);
    providerRequestOf(ctx).answer = Object.fromEntries(fields.map(([name, value]) => [name, String(value)]));
  });
  for (const event of ERROR_EVENTS) {
    (provider as EventEmitter).on(event, (ctx: KoaContextWithOIDC, error: unknown) => {
      providerRequestOf(ctx).failed = { error, params: paramsOf(ctx) };
    });
  }
  return provider;
}
