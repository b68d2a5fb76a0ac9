import { z } from 'zod';
import { flag, httpUrl, list, parsed, text } from '../kit/fields.ts';
import { messageOf } from '../failure.ts';
import { graphAppSchema } from '../kit/graph/app-schema.ts';
import {
  checkCredentials,
  credentialKeys,
  addConfigError,
  rootCAsKey,
} from '../kit/openid/credential-keys.ts';
import { allowedTenantsKey, isSharedTenant, parseEntraIssuer } from '../kit/openid/entra-tenants.ts';
import { compileGroupsFilter } from './groups-filter.ts';

export const ANY_AUDIENCE = '*';

// Dex reads an empty string as "not set", so these allow one.
const claimName = (description: string): z.ZodDefault<z.ZodString> =>
  z.string().default('').describe(description);

const endpoint = (description: string): z.ZodOptional<z.ZodString> =>
  httpUrl().optional().describe(description);

const groupsFilter = parsed((pattern) => {
  try {
    compileGroupsFilter(pattern);
    return pattern;
  } catch (error) {
    throw new Error(`${messageOf(error)}; write the filter in RE2 syntax`, { cause: error });
  }
});

const claimModifications = z.object({
  filterGroupClaims: z
    .object({
      groupsFilter: groupsFilter.optional().describe('Keep groups in which this RE2 pattern occurs.'),
    })
    .prefault({})
    .describe('Drops groups before allowedGroups is tested.'),
  modifyGroupNames: z
    .object({
      prefix: z.string().default('').describe('Put before each group.'),
      suffix: z.string().default('').describe('Put after each group.'),
    })
    .prefault({})
    .describe('Text to put before and after each group.'),
  newGroupFromClaims: list(
    z.object({
      prefix: z.string().default('').describe("The first part of the group's name."),
      claims: list(text()).describe('The claims whose text follows.'),
      delimiter: z.string().default('').describe('Put between the parts.'),
      clearDelimiter: flag().describe('Remove the delimiter from the values first.'),
    }),
  ).describe('Each adds a group: the prefix and the values of the claims, joined by the delimiter.'),
});

export const oidcSchema = z
  .object({
    issuer: httpUrl().describe("The provider's issuer, where discovery starts."),
    issuerAlias: z.string().optional().describe('The `iss` of its tokens, if that differs from issuer.'),
    ...credentialKeys,
    clientID: text()
      .optional()
      .describe('The client id that the identity provider gave Narthex. Token exchange needs none.'),
    redirectURI: httpUrl()
      .optional()
      .describe(
        "Narthex's issuer followed by /callback. Without it, the connector serves only token exchange.",
      ),
    providerDiscoveryOverrides: z
      .object({
        authURL: endpoint('Replaces authorization_endpoint.'),
        tokenURL: endpoint('Replaces token_endpoint.'),
        jwksURL: endpoint('Replaces jwks_uri.'),
        userInfoURL: endpoint('Replaces userinfo_endpoint.'),
        deviceAuthURL: endpoint('Accepted for Dex. Never called.'),
        endSessionURL: endpoint('Replaces end_session_endpoint.'),
      })
      .prefault({})
      .describe('Addresses to use instead of those in discovery.'),
    scopes: list(text()).describe('Scopes besides openid. By default, profile and email.'),
    basicAuthUnsupported: z
      .boolean()
      .optional()
      .describe('Send the secret in the body. By default Basic is tried first.'),
    rootCAs: rootCAsKey,
    insecureSkipVerify: flag().describe("Do not check the provider's TLS certificate."),
    getUserInfo: z
      .boolean()
      .optional()
      .describe(
        'Read the userinfo endpoint. By default, only if the ID token lacks a name, an email or needed groups.',
      ),
    promptType: z.string().default('consent').describe('The prompt sent when an app wants a refresh token.'),
    acrValues: list(text()).describe('Sent as acr_values.'),
    pkceChallenge: z.enum(['S256', 'plain', '']).default('').describe('By default, what discovery offers.'),
    userIDKey: claimName('The claim that identifies a user. By default, sub.'),
    userNameKey: claimName("The claim with a user's name. By default, name."),
    claimMapping: z
      .object({
        preferred_username: claimName('Read if preferred_username is absent.'),
        email: claimName('Read if email is absent.'),
        groups: claimName('Read if groups is absent.'),
      })
      .prefault({})
      .describe('Other claims to read: a whole name, or a path with dots.'),
    overrideClaimMapping: flag().describe('Read the mapped claims even if the standard ones are present.'),
    insecureSkipEmailVerified: flag().describe('Count an email as verified if the provider does not say.'),
    insecureSkipNonce: flag().describe(
      'Take an ID token without a nonce, from a provider that never returns it.',
    ),
    insecureEnableGroups: flag().describe("Read the provider's groups."),
    allowedGroups: list(text()).describe('Admit only members of these groups, and list only these.'),
    claimModifications: claimModifications.prefault({}).describe('Filters, renames and adds groups.'),
    hostedDomains: list(text()).describe('Removed from Dex. Must be empty.'),
    allowedTenants: allowedTenantsKey,
    exchangeAudiences: list(text()).describe(
      'Audiences besides clientID whose tokens may be exchanged; "*" for any.',
    ),
    upstreamLogout: flag(true).describe("Pass a logout on to the provider's end_session_endpoint."),
    graph: graphAppSchema
      .optional()
      .describe('Reads groups from Graph when Entra leaves them out of a token.'),
  })
  .superRefine((config, context) => {
    checkCredentials(config, context);
    if (!config.clientID && (config.clientSecret ?? config.clientAssertion ?? config.clientKey)) {
      addConfigError(context, ['clientID'], 'config has a credential but no clientID; add it');
    }
    if (config.allowedGroups.length > 0 && !config.insecureEnableGroups) {
      addConfigError(
        context,
        ['allowedGroups'],
        'groups are not read, so none can be required; set insecureEnableGroups: true',
      );
    }
    if (config.hostedDomains.length > 0) {
      addConfigError(
        context,
        ['hostedDomains'],
        'this key is not supported; remove it and test upstream.hd in a rule',
      );
    }
    const tenant = parseEntraIssuer(config.issuerAlias || config.issuer)?.tenant ?? '';
    if (isSharedTenant(tenant) && config.allowedTenants.length === 0) {
      addConfigError(
        context,
        ['issuer'],
        'every Entra tenant can sign in here; list yours in allowedTenants',
      );
    }
  });

export type OidcConfig = z.output<typeof oidcSchema>;

/** Argo CD gives every connector a redirectURI, so one of the two keys without the other need be no mistake. */
export const missingLoginKeyOf = (config: OidcConfig): string | undefined =>
  (['clientID', 'redirectURI'] as const).find((key) => config[key] === undefined);

/** Whose tokens may be exchanged. None means nobody's. */
export const audiencesOf = ({ clientID, exchangeAudiences }: OidcConfig): string[] =>
  clientID === undefined ? exchangeAudiences : [clientID, ...exchangeAudiences];
