import { loginKey } from '../accounts/accounts.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { OidcConfig } from '../oidc/config.ts';
import { lifetimeEnd } from '../oidc/refresh/chain.ts';
import { invalidGrant } from '../oidc/refusals.ts';
import type { DexLogin } from './dex-logins.ts';
import type { InFile } from './in-file.ts';
import type { Holder } from './ledger.ts';

export const holderOf = (login: DexLogin): Holder => ({ ...login, email: login.claims.email });

export const revokedHere = (): Error =>
  invalidGrant('dex_token_revoked', 'its user, client or connector was revoked here');

interface Circumstances {
  inFile: InFile;
  expiry: OidcConfig['expiry'];
  now: number;
}

/**
 * Throws if Dex would refuse the token. Dex leaves the tokens of a deleted entry in its store, and they
 * must not come back when someone makes an entry of the same name here.
 */
export function requireLiveAtDex(login: DexLogin, { inFile, expiry, now }: Circumstances): void {
  const { clientId, connectorId, userId, claims, stored } = login;
  if (!login.isCurrent)
    throw invalidGrant('dex_token_revoked', 'Dex had revoked it, or a later login replaced it');
  if (lifetimeEnd(expiry, login) <= now)
    throw invalidGrant('refresh_expired', 'the refresh token has expired');
  if (userId === '')
    throw invalidGrant('account_removed', 'its account has no userID, and gets another sub here');
  if (!stored.client && !inFile.client.has(clientId)) {
    throw invalidGrant('client_removed', `the client "${clientId}" is gone`);
  }
  if (!stored.connector && !inFile.connector.has(connectorId)) {
    throw invalidGrant('connector_removed', `the connector "${connectorId}" is gone`);
  }
  const idInFile = inFile.password.get(loginKey(claims.email));
  if (connectorId === LOCAL_CONNECTOR && !(idInFile === undefined ? stored.password : idInFile === userId)) {
    throw invalidGrant('account_removed', 'the local account is gone, or has another userID now');
  }
}
