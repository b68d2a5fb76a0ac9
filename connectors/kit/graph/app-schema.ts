import { z } from 'zod';
import { flag } from '../fields.ts';
import {
  checkEntraCredentials,
  credentialKeys,
  addConfigError,
  rootCAsKey,
} from '../openid/credential-keys.ts';
import { isSharedTenant } from '../openid/entra-tenants.ts';
import { cloudKeys, tenantName } from './cloud.ts';

/** An Entra app registration that may read group memberships with its own credentials. */
export const graphAppSchema = z
  .object({
    tenant: tenantName().describe("The directory's GUID or domain."),
    ...credentialKeys,
    ...cloudKeys,
    groupNameFormat: z
      .enum(['id', 'name'])
      .default('id')
      .describe('List groups by object id or by display name. Match what Entra puts in its tokens.'),
    onlySecurityGroups: flag().describe('Leave out groups that are not security groups.'),
    rootCAs: rootCAsKey,
  })
  .superRefine((config, context) => {
    checkEntraCredentials(config, context);
    if (isSharedTenant(config.tenant)) {
      addConfigError(
        context,
        ['tenant'],
        "app credentials work in one directory; give that directory's GUID",
      );
    }
  });

export type GraphAppConfig = z.output<typeof graphAppSchema>;
