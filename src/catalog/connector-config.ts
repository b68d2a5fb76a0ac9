import { z } from 'zod';
import { flag, list, secret, text } from '../../connectors/kit/fields.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { connectorTypes } from './connector-types.ts';
import { grantType } from './grant-types.ts';

/** The id that `enablePasswordDB` takes. */
export const LOCAL_CONNECTOR = 'local';

const MIN_SCIM_TOKEN_LENGTH = 16;

const emailDomain = text()
  .toLowerCase()
  .regex(/^[^\s@*/]+$/, 'this is not a domain; write the part after the @, in full, as in example.com');

const scimKeys = z.object({
  token: secret()
    .min(
      MIN_SCIM_TOKEN_LENGTH,
      `this token could be guessed; use at least ${MIN_SCIM_TOKEN_LENGTH} characters, as from openssl rand -hex 32`,
    )
    .describe('The bearer token that the IdP sends.'),
});

const sharedKeys = z.object({
  id: text().describe("Part of every user's sub, so it must never change."),
  name: text().describe('Shown on the page where people choose how to sign in.'),
  grantTypes: list(grantType).describe('The grants that may use this connector; empty for all.'),
  emailDomains: list(emailDomain).describe(
    'An address at one of these domains picks this connector. Rules and SCIM trust no other address from it.',
  ),
  jitProvisioning: flag(true).describe('False admits only users who were added, or pushed by SCIM.'),
  scim: scimKeys.optional().describe('Serves SCIM 2.0 at <issuer>/scim/<id>/v2.'),
});

/** Only the connector's own type can read `config`. */
export type ConnectorEntry = z.output<typeof sharedKeys> & { type: string; config: unknown };

const variants = Object.entries(connectorTypes).map(([type, { schema }]) =>
  sharedKeys.extend({
    type: z.literal(type).describe('The protocol of the upstream.'),
    config: schema.describe("The keys of this connector's type."),
  }),
);

type Variant = (typeof variants)[number];

export const connectorSchema: z.ZodType<ConnectorEntry> = z.discriminatedUnion(
  'type',
  variants as [Variant, ...Variant[]],
);

export const connectorTraits: KeyTraits = {
  neverBlank: [
    'connectors[].emailDomains',
    'connectors[].jitProvisioning',
    'connectors[].config.trustedProxies',
  ],
  guardKeys: ['allowedGroups', 'allowedTenants', 'emailDomains', 'jitProvisioning'],
  // They are guards one level down, in the connector's config.
  localGuardKeys: [
    ['connectors[]', 'groups'],
    ['connectors[]', 'tenant'],
    ['connectors[]', 'orgs'],
    ['connectors[]', 'hostedDomains'],
    ['connectors[]', 'trustedProxies'],
    // And one level further, in an entry of orgs.
    ['connectors[].config', 'teams'],
  ],
  advice: [
    ['connectors[].config.bindpassword', 'write bindPW'],
    ['connectors[].config.hostname', 'for gitlab write baseURL, and for ldap host'],
    [
      'connectors[].config.allowedgroups',
      'for gitlab, google and microsoft write groups, and for any type use accessRules',
    ],
    [
      'connectors[].config.groups',
      'to admit only some groups, write allowedGroups for oidc and saml, and accessRules for any type',
    ],
    [
      'connectors[].config.claimMapping.username',
      'for oidc write preferred_username, and for oauth preferredUsernameKey',
    ],
    [
      'connectors[].config.claimMapping.name',
      'the name comes from the claim that userNameKey names, so set that or remove this',
    ],
  ],
  // Argo CD.
  filledByTools: ['connectors[].config.redirectURI'],
  groupKeys: ['allowedGroups'],
  wordLists: ['scopes'],
  urlKeys: [['metadataFile', 'metadataURL']],
  expandedByDex: [/^connectors\[\]\.config(?:$|[.[])/],
  // An empty tenant is every tenant.
  needsVariable: ['connectors[].config.tenant'],
};
