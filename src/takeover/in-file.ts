import { localAccountId, loginKey } from '../accounts/accounts.ts';
import type { LocalAccount } from '../accounts/config.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { OidcConfig } from '../oidc/config.ts';

/** The sections that a takeover reads. */
export interface TakeoverConfig extends Pick<OidcConfig, 'signer' | 'expiry'> {
  staticClients: { id: string }[];
  samlApps: { id: string }[];
  connectors: { id: string; type: string; config: unknown }[];
  enablePasswordDB: boolean;
  staticPasswords: LocalAccount[];
  mfa: { authenticators: { id: string }[] };
}

/** What the config file names. As in Dex, it hides what is stored under the same name. */
export interface InFile {
  client: Set<string>;
  connector: Map<string, { type: string; config?: unknown }>;
  /** By login, each one's user id. */
  password: Map<string, string>;
  authenticators: Set<string>;
}

export function inFileOf(config: TakeoverConfig): InFile {
  const local = config.enablePasswordDB ? [{ id: LOCAL_CONNECTOR, type: LOCAL_CONNECTOR }] : [];
  return {
    client: new Set([...config.staticClients, ...config.samlApps].map(({ id }) => id)),
    connector: new Map([...config.connectors, ...local].map((one) => [one.id, one])),
    password: new Map(config.staticPasswords.map((one) => [loginKey(one.email), localAccountId(one)])),
    authenticators: new Set(config.mfa.authenticators.map(({ id }) => id)),
  };
}
