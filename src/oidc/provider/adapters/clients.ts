import type { Adapter, AdapterPayload, ResponseType } from 'oidc-provider';
import type { Catalog } from '../../../catalog/catalog.ts';
import type { Client } from '../../../catalog/client-config.ts';
import type { Capabilities } from '../../capabilities.ts';
import { Provider } from '../library.ts';
import { providerRequestOf } from '../request.ts';

function metadataOf({ id, secret }: Client, { grantTypes, responseTypes }: Capabilities): AdapterPayload {
  return {
    client_id: id,
    client_secret: secret,
    token_endpoint_auth_method: secret === undefined ? 'none' : 'client_secret_post',
    grant_types: grantTypes,
    response_types: responseTypes as ResponseType[],
    // Never matched: see dex/redirects.ts.
    redirect_uris: ['https://unused.invalid/'],
  };
}

export function clientAdapter(catalog: Catalog, capabilities: Capabilities): Partial<Adapter> {
  return {
    async find(id) {
      const named = Provider.ctx && providerRequestOf(Provider.ctx).client;
      const client = named?.id === id ? named : await catalog.client(id);
      return client && metadataOf(client, capabilities);
    },
  };
}
