import { z } from 'zod';
import { flag, httpUrl, list, secret, text } from '../../connectors/kit/fields.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { appPolicyKeys } from '../policy/config.ts';

const redirectUri = text().refine(
  (uri) => uri.startsWith('/') || (URL.canParse(uri) && !uri.includes('#')),
  'this is not a redirect URI; write it in full and without a #fragment',
);

/** The keys about signing in that OIDC clients and SAML apps share. */
export const appLoginKeys = {
  logoURL: text().optional().describe("The app's logo, shown on our pages."),
  ssoSharedWith: z
    .array(text())
    .optional()
    .describe('Ids of the apps that may share a session begun here; "*" for all.'),
  mfaChain: z
    .array(text())
    .optional()
    .describe('Authenticators to pass, in order. Replaces mfa.defaultMFAChain.'),
};

export const clientSchema = z
  .object({
    id: text().describe('The client_id.'),
    name: text().describe('The name that people see.'),
    secret: secret().optional().describe('The client secret. Required unless the client is public.'),
    public: flag().describe(
      'Needs no secret. With no redirectURIs, it may use any loopback address, the out-of-band redirect and the device flow.',
    ),
    redirectURIs: list(redirectUri).describe(
      'Where logins may return, matched exactly but for the loopback port of a public client. /device/callback allows the device flow.',
    ),
    trustedPeers: list(text()).describe(
      'Ids of the clients that may get tokens with this client as an audience.',
    ),
    initiateLoginURI: httpUrl().optional().describe("Where a login that began at the IdP's portal is sent."),
    postLogoutRedirectURIs: list(redirectUri).describe('Where /logout may return, matched exactly.'),
    backchannelLogoutURI: httpUrl().optional().describe('Where logout tokens are posted.'),
    refreshTokenLifetime: z
      .enum(['standalone', 'session'])
      .default('standalone')
      .describe('With session, refresh tokens end with the browser session.'),
    clientCredentialsClaims: z
      .object({ groups: list(text()).describe('Its groups, for tokens and for rules.') })
      .prefault({})
      .describe('Who the client is when it acts for itself.'),
    ...appLoginKeys,
    ...appPolicyKeys,
  })
  .refine((client) => client.public || client.secret !== undefined, {
    message: 'this client has no secret; add secret, secretEnv or secretFile, or set public: true',
  });

export type Client = z.output<typeof clientSchema>;

export const clientTraits: KeyTraits = {
  advice: [
    ['staticClients[].clientid', 'a client calls it id'],
    ['staticClients[].clientsecret', 'a client calls it secret'],
    ['staticClients[].groups', 'to admit only some groups, use roleAssignments or accessRules'],
    [
      'staticClients[].granttypes',
      'as in Dex, a client has no list of its own and may use every grant type that is on, so remove it',
    ],
    [
      'staticClients[].scopes',
      'as in Dex, a client has no list of its own and may ask for any scope, so remove it',
    ],
  ],
  variableKeys: [
    ['staticClients[].id', 'idEnv'],
    ['staticClients[].secret', 'secretEnv'],
  ],
  literalInDex: ['staticClients[].secret'],
};
