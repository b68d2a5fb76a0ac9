import { z } from 'zod';

export const GUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Stands for the user's tenant in the issuer of Entra's shared endpoints. */
export const TENANT_PLACEHOLDER = '{tenantid}';

export const PERSONAL_ACCOUNTS_TENANT = '9188040d-6c67-4c5b-b112-36a304b66dad';

export const isSharedTenant = (tenant: string): boolean => /^(?:common|organizations)$/i.test(tenant);

/** The parts of an issuer of the form `https://host/<tenant>/v2.0`. */
export function parseEntraIssuer(issuer: string): { origin: string; tenant: string } | undefined {
  const [, origin, tenant] = /^(https?:\/\/[^/]+)\/([^/]+)\/v2\.0\/?$/.exec(issuer) ?? [];
  return origin && tenant ? { origin, tenant } : undefined;
}

export const allowedTenantsKey = z
  .array(z.string().regex(GUID, 'this is not a tenant id; use the GUID, not the domain').toLowerCase())
  .default([])
  .describe('The Entra tenants, by GUID, whose users may sign in.');
