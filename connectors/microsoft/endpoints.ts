import { Failure } from '../failure.ts';
import { discoveryUrl } from '../kit/openid/discovery.ts';
import type { ProviderEndpoints } from '../kit/openid/relying-party.ts';
import { isSharedTenant, TENANT_PLACEHOLDER } from '../kit/openid/entra-tenants.ts';
import type { MicrosoftConfig } from './schema.ts';

/** The endpoints follow `apiURL`, as in Dex. Discovery gives the issuer, which has the tenant's GUID, and the keys. */
export function entraEndpoints({ tenant, clientID }: MicrosoftConfig, authority: string): ProviderEndpoints {
  // An app that has its own signing key finds it only under its id.
  const ownKeys =
    isSharedTenant(tenant) || /^consumers$/i.test(tenant) ? '' : `?appid=${encodeURIComponent(clientID)}`;
  return {
    discoveryUrl: discoveryUrl(`${authority}/v2.0`) + ownKeys,
    adapt(published) {
      if (published.issuer.includes(TENANT_PLACEHOLDER) && !isSharedTenant(tenant)) {
        throw new Failure('upstream', 'oidc_discovery_issuer', 'discovery names an issuer for all tenants', {
          fields: { expected: tenant, received: published.issuer },
        });
      }
      return {
        ...published,
        authorization_endpoint: `${authority}/oauth2/v2.0/authorize`,
        token_endpoint: `${authority}/oauth2/v2.0/token`,
      };
    },
    secretPlaces: () => ['body'],
  };
}
