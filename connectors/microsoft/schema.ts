import { z } from 'zod';
import { flag, httpUrl, list, text } from '../kit/fields.ts';
import { cloudKeys, tenantName } from '../kit/graph/cloud.ts';
import {
  checkEntraCredentials,
  credentialKeys,
  addConfigError,
  rootCAsKey,
} from '../kit/openid/credential-keys.ts';
import { allowedTenantsKey, isSharedTenant, PERSONAL_ACCOUNTS_TENANT } from '../kit/openid/entra-tenants.ts';

/** Anyone can make a tenant and name its groups, so groups count only from tenants that the config names. */
export function trustsGroups(config: { tenant: string; allowedTenants: string[] }): boolean {
  if (['consumers', PERSONAL_ACCOUNTS_TENANT].includes(config.tenant.toLowerCase())) return false;
  return !isSharedTenant(config.tenant) || config.allowedTenants.length > 0;
}

export const microsoftSchema = z
  .object({
    ...credentialKeys,
    redirectURI: httpUrl().describe("Narthex's issuer followed by /callback."),
    tenant: tenantName().default('common').describe('A GUID, a domain, common, organizations or consumers.'),
    allowedTenants: allowedTenantsKey,
    ...cloudKeys,
    rootCAs: rootCAsKey,
    scopes: list(text()).describe('Scopes besides openid and profile. By default, user.read.'),
    promptType: z.string().optional().describe('Sent as prompt.'),
    domainHint: z.string().optional().describe('Sent as domain_hint.'),
    groups: list(text()).describe('Admit only members of one of these groups.'),
    useGroupsAsWhitelist: flag().describe('List only the groups named in groups.'),
    onlySecurityGroups: flag().describe('Ask Graph for security groups only.'),
    groupNameFormat: z
      .enum(['name', 'id'])
      .optional()
      .describe('How groups from Graph are listed. By default name, or id with groupSource: token.'),
    groupSource: z
      .enum(['graph', 'token'])
      .default('graph')
      .describe('Read groups from Graph or the ID token.'),
    groupScope: z
      .string()
      .optional()
      .describe('The scope added when groups are needed. By default directory.read.all, or none with token.'),
    batchGroupLookups: flag().describe('Accepted for Dex. Lookups are always batched.'),
    emailToLowercase: flag().describe('Put the email in lower case.'),
    preferredUsernameField: z
      .enum(['name', 'email', 'mailNickname', 'onPremisesSamAccountName', ''])
      .default('')
      .describe('The field that becomes preferred_username.'),
    claimMapping: z
      .object({
        groups: z
          .string()
          .optional()
          .describe('A claim of the ID token whose values are added to the groups.'),
        email: z.string().optional().describe('Ignored, as in Dex.'),
        preferred_username: z.string().optional().describe('Ignored, as in Dex.'),
      })
      .prefault({})
      .describe('Claims of the ID token to read besides Graph.'),
    upstreamLogout: flag().describe('Pass a logout on to Entra.'),
  })
  .superRefine((config, context) => {
    checkEntraCredentials(config, context);
    if (trustsGroups(config)) return;
    const message = `groups are not read for tenant ${config.tenant}; name your tenant, or list allowedTenants`;
    if (config.groups.length > 0) addConfigError(context, ['groups'], message);
    if (config.groupSource === 'token') addConfigError(context, ['groupSource'], message);
  });

export type MicrosoftConfig = z.output<typeof microsoftSchema>;
