import type { JsonObject } from './attributes.ts';
import { DEFINITIONS, ENTERPRISE } from './schema.ts';

export const MAX_PAGE_SIZE = 1000;

const CORE = 'urn:ietf:params:scim:schemas:core:2.0';

/** What a discovery endpoint, named in lower case, says of this server. */
export function describe(endpoint: string, base: string): JsonObject | JsonObject[] | undefined {
  if (endpoint === 'serviceproviderconfig') return serviceProviderConfig(base);
  if (endpoint === 'resourcetypes') return resourceTypes(base);
  return endpoint === 'schemas' ? schemas(base) : undefined;
}

function serviceProviderConfig(base: string): JsonObject {
  const no = { supported: false };
  return {
    schemas: [`${CORE}:ServiceProviderConfig`],
    patch: { supported: true },
    filter: { supported: true, maxResults: MAX_PAGE_SIZE },
    bulk: { ...no, maxOperations: 0, maxPayloadSize: 0 },
    changePassword: no,
    sort: no,
    etag: no,
    authenticationSchemes: [
      { type: 'oauthbearertoken', name: 'Bearer token', description: "The connector's scim.token." },
    ],
    meta: { resourceType: 'ServiceProviderConfig', location: `${base}/ServiceProviderConfig` },
  };
}

function resourceTypes(base: string): JsonObject[] {
  return ['User', 'Group'].map((name) => ({
    schemas: [`${CORE}:ResourceType`],
    id: name,
    name,
    endpoint: `/${name}s`,
    schema: `${CORE}:${name}`,
    schemaExtensions: name === 'User' ? [{ schema: ENTERPRISE.name, required: false }] : [],
    meta: { resourceType: 'ResourceType', location: `${base}/ResourceTypes/${name}` },
  }));
}

function schemas(base: string): JsonObject[] {
  const described = DEFINITIONS.map((definition) => definition.describe(`${base}/Schemas`));
  return JSON.parse(JSON.stringify(described)) as JsonObject[];
}
