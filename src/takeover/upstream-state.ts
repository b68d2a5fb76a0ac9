import { z } from 'zod';
import { GROUPS_UNREAD, type Identity, type SignIn } from '../../connectors/connector.ts';
import type { Json } from '../../connectors/services.ts';
import { invalidGrant } from '../oidc/refusals.ts';
import type { DexLogin } from './dex-logins.ts';

/** Dex keeps five claims of a person. A rule that asks for another must not take it for absent. */
export function identityOf({ claims, scopes }: DexLogin): Identity {
  return {
    userId: claims.userID,
    name: claims.username || undefined,
    username: claims.preferredUsername || undefined,
    email: claims.email || undefined,
    emailVerified: claims.emailVerified,
    groups: claims.groups,
    groupsDoubt: scopes.includes('groups') ? undefined : GROUPS_UNREAD,
    claimsDoubt: 'this login began at Dex, which did not keep them',
    upstream: {},
    authMethods: [],
  };
}

const base64Text = z.base64().transform((value) => Buffer.from(value, 'base64').toString());

const GROUPS_VANISHED = 'the provider listed groups to Dex, and now has no such claim';

const oidcData = z.object({ RefreshToken: base64Text.pipe(z.string().min(1)) });

/** By the connector's type: the `refresh.state` that our connector keeps, from the data that Dex's kept. */
const STATES: Record<string, (login: DexLogin) => Json | undefined> = {
  local: () => undefined,
  mockCallback: () => undefined,
  mockPassword: () => undefined,
  oidc: ({ connectorData, claims }) => ({
    refreshToken: oidcData.parse(JSON.parse(connectorData)).RefreshToken,
    doubts: { ...(claims.groups.length > 0 && { groupsDoubt: GROUPS_VANISHED }) },
  }),
};

/** The login as our connector of this type would have returned it. */
export function signInOf(login: DexLogin, connectorType: string): SignIn {
  const stateOf = STATES[connectorType];
  if (!stateOf)
    throw invalidGrant('dex_upstream_unknown', `Dex does not refresh a login at ${connectorType}`);
  try {
    return { identity: identityOf(login), refresh: { state: stateOf(login) } };
  } catch {
    throw invalidGrant(
      'dex_upstream_unknown',
      `Dex kept nothing that a ${connectorType} connector can refresh`,
    );
  }
}
