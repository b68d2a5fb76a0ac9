import { Failure } from '../failure.ts';
import { type Discovery, discoveryUrl } from '../kit/openid/discovery.ts';
import type { ProviderEndpoints } from '../kit/openid/relying-party.ts';
import { GUID, isSharedTenant, parseEntraIssuer, TENANT_PLACEHOLDER } from '../kit/openid/entra-tenants.ts';
import type { OidcConfig } from './schema.ts';

const withoutSlash = (url: string): string => url.replace(/\/$/, '');

/** Entra publishes a GUID for a tenant that was named by its domain, and a template for a shared one. */
function isSameEntraTenant(configured: string, published: string): boolean {
  const [ours, theirs] = [parseEntraIssuer(configured), parseEntraIssuer(published)];
  if (!ours || ours.origin !== theirs?.origin) return false;
  if (isSharedTenant(ours.tenant)) return theirs.tenant === TENANT_PLACEHOLDER;
  return GUID.test(ours.tenant) ? ours.tenant.toLowerCase() === theirs.tenant : GUID.test(theirs.tenant);
}

function issuerOf({ issuer, issuerAlias }: OidcConfig, published: string): string {
  if (issuerAlias) return issuerAlias;
  if (withoutSlash(issuer) === withoutSlash(published) || isSameEntraTenant(issuer, published))
    return published;
  const message = `discovery names the issuer ${published}; correct issuer, or set issuerAlias`;
  throw new Failure('upstream', 'oidc_discovery_issuer', message, {
    fields: { expected: issuer, received: published },
  });
}

function adapt(config: OidcConfig, published: Discovery): Discovery {
  const overrides = config.providerDiscoveryOverrides;
  return {
    ...published,
    issuer: issuerOf(config, published.issuer),
    publishedIssuer: published.issuer,
    authorization_endpoint: overrides.authURL ?? published.authorization_endpoint,
    token_endpoint: overrides.tokenURL ?? published.token_endpoint,
    jwks_uri: overrides.jwksURL ?? published.jwks_uri,
    userinfo_endpoint: overrides.userInfoURL ?? published.userinfo_endpoint,
    end_session_endpoint: overrides.endSessionURL ?? published.end_session_endpoint,
  };
}

export function oidcEndpoints(config: OidcConfig): ProviderEndpoints {
  const isOkta = /\.okta(?:preview)?\.com$/.test(new URL(config.issuer).hostname);
  return {
    discoveryUrl: discoveryUrl(config.issuer),
    adapt: (published) => adapt(config, published),
    secretPlaces({ token_endpoint_auth_methods_supported: methods }) {
      if (config.basicAuthUnsupported) return ['body'];
      const onlyBody = methods.includes('client_secret_post') && !methods.includes('client_secret_basic');
      const bodyFirst = config.basicAuthUnsupported === undefined && (isOkta || onlyBody);
      return bodyFirst ? ['body', 'header'] : ['header', 'body'];
    },
  };
}
