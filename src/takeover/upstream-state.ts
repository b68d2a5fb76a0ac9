import { z } from 'zod';
import { GROUPS_UNREAD, type Identity, type SignIn } from '../../connectors/connector.ts';
import type { HeldTokens } from '../../connectors/kit/oauth/token-source.ts';
import type { RefreshState } from '../../connectors/kit/openid/relying-party.ts';
import type { State as LdapState } from '../../connectors/ldap/connector.ts';
import type { State as MicrosoftState } from '../../connectors/microsoft/connector.ts';
import type { State as OidcState } from '../../connectors/oidc/connector.ts';
import type { OidcConfig } from '../../connectors/oidc/schema.ts';
import type { SamlConfig } from '../../connectors/saml/schema.ts';
import { invalidGrant } from '../oidc/refusals.ts';
import type { DexLogin } from './dex-logins.ts';

const NOT_KEPT = 'this login began at Dex, which did not keep that';
const GROUPS_VANISHED = 'the provider listed groups to Dex, and now has no such claim';

/**
 * Dex keeps five claims of a person. A rule that asks for another must not take it for absent. Nor does an
 * empty list of groups prove anything, since a refresh without that scope empties it.
 */
export function identityOf({ claims }: Pick<DexLogin, 'claims'>): Identity {
  return {
    userId: claims.userID,
    name: claims.username || undefined,
    username: claims.preferredUsername || undefined,
    email: claims.email || undefined,
    emailVerified: claims.emailVerified,
    groups: claims.groups,
    groupsDoubt: claims.groups.length > 0 ? undefined : GROUPS_UNREAD,
    emailDoubt: claims.email ? undefined : NOT_KEPT,
    claimsDoubt: NOT_KEPT,
    upstream: {},
    authMethods: [],
  };
}

const filled = z.string().min(1);
const base64Text = z.base64().transform((value) => Buffer.from(value, 'base64').toString());

// What Dex's connectors keep as JSON.
const oidcData = z.object({ RefreshToken: base64Text.pipe(filled) });
const microsoftData = z.object({ refreshToken: filled });
const ldapData = z.object({ username: filled, entry: z.object({ DN: filled }) });
/** Older releases kept only the access token, and GitLab's never has an expiry. */
const tokenPair = z.object({
  accessToken: filled,
  refreshToken: z.string().default(''),
  expiry: z.iso.datetime({ offset: true }).transform(Date.parse).default(0),
});
const samlData = z.object({
  userId: z.string(),
  username: z.string(),
  preferredUsername: z.string(),
  email: z.string(),
  emailVerified: z.boolean(),
  groups: z.array(z.string()).default([]),
});

const dataOf = <Data>({ connectorData }: DexLogin, schema: z.ZodType<Data>): Data =>
  schema.parse(JSON.parse(connectorData));

/** `identity` is laid over the one that the token's claims give. */
type Translation = (
  login: DexLogin,
  config: unknown,
) => NonNullable<SignIn['refresh']> & { identity?: Partial<Identity> };

const oidc: Translation = (login, config) => ({
  state: {
    refreshToken: dataOf(login, oidcData).RefreshToken,
    doubts: { ...(login.claims.groups.length > 0 && { groupsDoubt: GROUPS_VANISHED }) },
    // Dex refuses a login without a name, and did not look at the scopes.
    surelyGranted: (config as OidcConfig).userNameKey ? ['openid'] : ['openid', 'profile'],
  } satisfies OidcState,
});

const microsoft: Translation = (login) => ({ state: dataOf(login, microsoftData) satisfies MicrosoftState });

/** Google may leave the name out at a refresh, and our connector then looks for it among the earlier claims. */
const google: Translation = ({ connectorData, userId, claims }) => ({
  state: { refreshToken: filled.parse(connectorData), sub: userId } satisfies RefreshState,
  identity: { upstream: { ...(claims.username && { name: claims.username }) } },
});

const githubOrGitlab: Translation = (login) => {
  const { accessToken, refreshToken, expiry } = dataOf(login, tokenPair);
  // Go writes "never" as the year 1.
  const state = {
    accessToken,
    ...(refreshToken && { refreshToken }),
    ...(expiry > 0 && { expiresAt: expiry }),
  };
  return { state: state satisfies HeldTokens };
};

/** Since 2.39 Dex stores the login escaped, but escapes it again to search. So this very text found the entry. */
const ldap: Translation = (login) => {
  const { username, entry } = dataOf(login, ldapData);
  return { state: { login: username, dn: entry.DN } satisfies LdapState };
};

/** A Dex newer than 2.45 repeats the last assertion for ever. Here that ends as it does for a login of ours. */
const saml: Translation = (login, config) => {
  const { userId, ...claims } = dataOf(login, samlData);
  if (userId !== login.userId) throw new Error('the assertion is about someone else');
  return {
    identity: identityOf({ claims: { ...claims, userID: userId } }),
    notAfter: login.createdAt + (config as SamlConfig).refreshLifetime,
  };
};

/** By the connector's type. Dex gives no refresh token at `oauth` or `authproxy`. */
const TRANSLATIONS: Record<string, Translation> = {
  local: () => ({}),
  mockCallback: () => ({}),
  // It is never asked again, and there is no more to know.
  mockPassword: () => ({ identity: { groupsDoubt: undefined, claimsDoubt: undefined } }),
  oidc,
  microsoft,
  google,
  github: githubOrGitlab,
  gitlab: githubOrGitlab,
  ldap,
  saml,
};

/** The login as this connector of ours would have returned it. */
export function signInOf(login: DexLogin, { type, config }: { type: string; config?: unknown }): SignIn {
  const translate = TRANSLATIONS[type];
  if (!translate) throw invalidGrant('dex_upstream_unknown', `Dex does not refresh a login at ${type}`);
  try {
    const { identity, ...refresh } = translate(login, config);
    return { identity: { ...identityOf(login), ...identity }, refresh };
  } catch {
    // A parser's message may quote the upstream's token.
    throw invalidGrant('dex_upstream_unknown', `Dex kept nothing that a ${type} connector can refresh`);
  }
}
