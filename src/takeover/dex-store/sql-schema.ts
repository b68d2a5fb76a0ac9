import type { Kind } from './source.ts';

interface Column {
  /** With a dot for a field of `claims`. */
  field: string;
  /** The migration that brought it, where that is later than the oldest that we read. */
  since?: number;
  blob?: true;
}

export interface DexTable {
  name: string;
  key: string[];
  since?: number;
  columns: Record<string, Column>;
}

/** By `max(num)` in `migrations`, on SQLite and PostgreSQL. Dex 2.45 is at 13. */
export const MIGRATIONS = { oldest: 6, newest: 23 };

const text = (field: string, since?: number): Column => ({ field, since });
const blob = (field: string, since?: number): Column => ({ field, since, blob: true });

export const TABLES: Record<Kind, DexTable> = {
  keys: {
    name: 'keys',
    key: ['id'],
    columns: {
      id: text('id'),
      signing_key: blob('signingKey'),
      verification_keys: blob('verificationKeys'),
      next_rotation: text('nextRotation'),
    },
  },
  refreshToken: {
    name: 'refresh_token',
    key: ['id'],
    columns: {
      id: text('id'),
      token: text('token'),
      created_at: text('CreatedAt'),
      last_used: text('LastUsed'),
      client_id: text('clientID'),
      connector_id: text('connectorID'),
      connector_data: blob('connectorData'),
      scopes: blob('scopes'),
      nonce: text('nonce'),
      claims_user_id: text('claims.userID'),
      claims_username: text('claims.username'),
      claims_preferred_username: text('claims.preferredUsername'),
      claims_email: text('claims.email'),
      claims_email_verified: text('claims.emailVerified'),
      claims_groups: blob('claims.groups'),
    },
  },
  offlineSession: {
    name: 'offline_session',
    key: ['user_id', 'conn_id'],
    columns: {
      user_id: text('userID'),
      conn_id: text('connID'),
      refresh: blob('refresh'),
      connector_data: blob('connectorData'),
    },
  },
  client: {
    name: 'client',
    key: ['id'],
    columns: {
      id: text('id'),
      secret: text('secret'),
      redirect_uris: blob('redirectURIs'),
      trusted_peers: blob('trustedPeers'),
      public: text('public'),
      name: text('name'),
      logo_url: text('logoURL'),
      allowed_connectors: blob('allowedConnectors', 15),
      mfa_chain: blob('mfaChain', 18),
      post_logout_redirect_uris: blob('postLogoutRedirectURIs', 19),
      sso_shared_with: blob('ssoSharedWith', 21),
      backchannel_logout_uri: text('backchannelLogoutURI', 22),
      refresh_token_lifetime: text('refreshTokenLifetime', 22),
    },
  },
  password: {
    name: 'password',
    key: ['email'],
    columns: {
      email: text('email'),
      hash: blob('hash'),
      username: text('username'),
      user_id: text('userID'),
      preferred_username: text('preferredUsername', 12),
      groups: blob('groups', 12),
      name: text('name', 13),
      email_verified: text('emailVerified', 13),
    },
  },
  connector: {
    name: 'connector',
    key: ['id'],
    columns: {
      id: text('id'),
      type: text('type'),
      name: text('name'),
      resource_version: text('resourceVersion'),
      config: blob('config'),
      grant_types: blob('grantTypes', 14),
    },
  },
  userIdentity: {
    name: 'user_identity',
    key: ['user_id', 'connector_id'],
    since: 16,
    columns: {
      user_id: text('userID'),
      connector_id: text('connectorID'),
      blocked_until: text('blockedUntil'),
      mfa_secrets: blob('mfaSecrets', 18),
      webauthn_credentials: blob('webauthnCredentials', 20),
    },
  },
};

/** Tables and columns that another program in the same database is unlikely to have. */
export const SIGNS_OF_DEX = {
  refresh_token: 'claims_user_id',
  offline_session: 'conn_id',
  keys: 'signing_key_pub',
};

export const SIGN_OF_ENT = { table: 'refresh_tokens', column: 'claims_user_id' };
