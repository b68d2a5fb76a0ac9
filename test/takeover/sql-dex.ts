import { join } from 'node:path';
import { types } from 'node:util';
import { DatabaseSync } from '@photostructure/sqlite';
import { atEnd, scratchFolder } from '../support/cleanup.ts';

// Dex 2.45's tables. A record has the fields of Dex's Kubernetes objects, with Buffers and Dates.

const typed = (type, names) => names.split(' ').map((name) => `${name} ${type}`);
const CLAIMS = {
  claims_user_id: 'userID',
  claims_username: 'username',
  claims_preferred_username: 'preferredUsername',
  claims_email: 'email',
  claims_email_verified: 'emailVerified',
  claims_groups: 'groups',
};

const TABLES = {
  keys: {
    table: 'keys',
    key: ['id'],
    columns: [
      'id text',
      'next_rotation timestamptz',
      ...typed('bytea', 'signing_key signing_key_pub verification_keys'),
    ],
  },
  refreshToken: {
    table: 'refresh_token',
    key: ['id'],
    columns: [
      ...typed('text', 'id client_id connector_id nonce token obsolete_token'),
      ...typed('text', 'claims_user_id claims_username claims_preferred_username claims_email'),
      ...typed('bytea', 'scopes claims_groups connector_data'),
      ...typed('timestamptz', 'created_at last_used'),
      'claims_email_verified boolean',
    ],
  },
  offlineSession: {
    table: 'offline_session',
    key: ['user_id', 'conn_id'],
    columns: [...typed('text', 'user_id conn_id'), ...typed('bytea', 'refresh connector_data')],
  },
  client: {
    table: 'client',
    key: ['id'],
    columns: [
      ...typed('text', 'id secret name logo_url'),
      ...typed('bytea', 'redirect_uris trusted_peers'),
      'public boolean',
    ],
  },
  password: {
    table: 'password',
    key: ['email'],
    columns: [
      ...typed('text', 'email username user_id preferred_username name'),
      ...typed('bytea', 'hash groups'),
      'email_verified boolean',
    ],
  },
  connector: {
    table: 'connector',
    key: ['id'],
    columns: [...typed('text', 'id type name resource_version'), 'config bytea'],
  },
  userIdentity: {
    table: 'user_identity',
    key: ['user_id', 'connector_id'],
    columns: [
      ...typed('text', 'user_id connector_id'),
      'blocked_until timestamptz',
      ...typed('bytea', 'mfa_secrets webauthn_credentials'),
    ],
  },
};

const NEWER_COLUMNS = {
  client: [
    ...typed('bytea', 'allowed_connectors mfa_chain post_logout_redirect_uris sso_shared_with'),
    ...typed('text', 'backchannel_logout_uri refresh_token_lifetime'),
  ],
  connector: ['grant_types bytea'],
};

const columnOf = (field) =>
  field
    .replace('URIs', 'Uris')
    .replaceAll(/(?<=[a-z])[A-Z]+/g, (capitals) => `_${capitals}`)
    .toLowerCase();

function rowOf({ claims, ...record }) {
  const own = Object.entries(record).map(([field, value]) => [columnOf(field), value]);
  const ofClaims = claims ? Object.entries(CLAIMS).map(([column, field]) => [column, claims[field]]) : [];
  return Object.fromEntries([...own, ...ofClaims].filter(([, value]) => value !== undefined));
}

const isPlain = (value) =>
  typeof value !== 'object' || !value || types.isDate(value) || Buffer.isBuffer(value);
// Go writes an empty list as null.
const asJson = (value) => Buffer.from(JSON.stringify(value.length === 0 ? null : value));

/** `query(sql, parameters)` reaches an empty database. With `newer`, it gets the schema of Dex after 2.45. */
export async function sqlDex(storage, query, { newer = false } = {}) {
  const tables = Object.entries(TABLES).filter(([kind]) => newer || kind !== 'userIdentity');
  await query('CREATE TABLE migrations (num integer, at timestamptz)');
  await query(`INSERT INTO migrations (num) VALUES (1), (${newer ? 23 : 13})`);
  for (const [kind, { table, key, columns }] of tables) {
    const all = [...columns, ...((newer && NEWER_COLUMNS[kind]) || [])];
    await query(`CREATE TABLE ${table} (${all.join(', ')}, PRIMARY KEY (${key.join(', ')}))`);
  }
  async function remove(kind, record) {
    const { table, key } = TABLES[kind];
    const matches = key.map((column, index) => `${column} = $${index + 1}`).join(' AND ');
    await query(
      `DELETE FROM ${table} WHERE ${matches}`,
      key.map((column) => rowOf(record)[column]),
    );
  }
  return {
    storage,
    query,
    remove,
    async put(kind, record) {
      const row = rowOf(record);
      const values = Object.values(row).map((value) => (isPlain(value) ? value : asJson(value)));
      const marks = values.map((_, index) => `$${index + 1}`).join(', ');
      await remove(kind, record);
      await query(
        `INSERT INTO ${TABLES[kind].table} (${Object.keys(row).join(', ')}) VALUES (${marks})`,
        values,
      );
    },
    dump: () => Promise.all(tables.map(([, { table }]) => query(`SELECT * FROM ${table} ORDER BY 1, 2`))),
  };
}

/** As Dex's driver writes them. */
function forSqlite(value) {
  if (types.isDate(value)) return value.toISOString().replace('T', ' ').replace('Z', '485237+00:00');
  return typeof value === 'boolean' ? Number(value) : value;
}

export function sqliteDex(options = {}) {
  const file = join(scratchFolder(), 'dex.db');
  const database = new DatabaseSync(file, { timeout: 5000 });
  database.exec('PRAGMA synchronous = OFF');
  atEnd(() => database.close());
  const query = async (sql, parameters = []) =>
    database
      .prepare(sql.replaceAll(/\$(?=\d)/g, '?').replaceAll('bytea', 'blob'))
      .all(...parameters.map(forSqlite));
  return sqlDex({ type: 'sqlite3', config: { file } }, query, options);
}
