import { parseJson } from '../../connectors/kit/bounded-json.ts';
import { isObject } from '../../connectors/kit/openid/json.ts';
import { messageOf } from '../../connectors/failure.ts';
import { KeyRules } from '../config/key-rules.ts';
import { policyTraits } from '../policy/config.ts';
import { connectorTypes } from './connector-types.ts';
import type { Json } from '../../connectors/services.ts';
import { parseValue } from '../config/parse-value.ts';
import { MAX_DEPTH } from '../config/read/tree.ts';
import { clientSchema } from './client-config.ts';
import type { Client } from './client-config.ts';
import { connectorSchema, connectorTraits } from './connector-config.ts';
import type { ConnectorEntry } from './connector-config.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';

// What the API created, kept as it was sent. Empty text means "not given".

export interface StoredClient {
  id: string;
  secret: string;
  redirectUris: string[];
  trustedPeers: string[];
  public: boolean;
  name: string;
  logoUrl: string;
  allowedConnectors: string[];
  /** Keys of a client that the API does not have, from a takeover. */
  otherKeys?: Record<string, Json>;
}

export interface StoredConnector {
  id: string;
  type: string;
  name: string;
  /** JSON text. */
  config: string;
  grantTypes: string[];
}

const RULES = new KeyRules(policyTraits, connectorTraits);

export const MAX_ID_LENGTH = 256;

export const mayBeStored = (id: string): boolean => id !== '' && id.length <= MAX_ID_LENGTH;

export const storedClients = (store: Store): Table<StoredClient> => new Table(store, 'api-clients');

export const storedConnectors = (store: Store): Table<StoredConnector> => new Table(store, 'api-connectors');

/** Holds a stored client to the same schema as one in the file. */
export function clientOf(stored: StoredClient): Client {
  return parseValue(
    clientSchema,
    {
      ...stored.otherKeys,
      id: stored.id,
      name: stored.name || stored.id,
      public: stored.public,
      redirectURIs: stored.redirectUris,
      trustedPeers: stored.trustedPeers,
      allowedConnectors: stored.allowedConnectors,
      ...(stored.secret && { secret: stored.secret }),
      ...(stored.logoUrl && { logoURL: stored.logoUrl }),
    },
    RULES,
  );
}

/** `parseValue` opens no file, but a connector reads this key's path later and sends the contents away. */
const PATH_KEY = 'clientassertion';

function namesPath(value: Json): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return Object.entries(value).some(
    ([key, inner]) => (key.toLowerCase() === PATH_KEY && inner !== '' && inner !== null) || namesPath(inner),
  );
}

/** Dex has these features and we do not. Go writes their keys even when they are off. */
function isSwitchedOff([key, value]: [string, Json]): boolean {
  if (key === 'inheritedGroups') return value === false;
  return key === 'kerberos' && (value === null || (isObject(value) && value.enabled === false));
}

function parseConfig(json: string, values: number): Json {
  let config: Json | undefined;
  try {
    config = parseJson(Buffer.from(json), { depth: MAX_DEPTH, values });
  } catch (error) {
    throw new Error(`config ${messageOf(error)}`, { cause: error });
  }
  if (config === undefined) {
    throw new Error('config is not JSON; send the keys of the connector as one JSON object');
  }
  if (namesPath(config)) {
    throw new Error('clientAssertion names a file on the server; use clientSecret or clientKey');
  }
  if (!isObject(config)) return config;
  return Object.fromEntries(Object.entries(config).filter((entry) => !isSwitchedOff(entry)));
}

/** Give `maxValues` for a config that is being sent. One that is stored has passed, and must go on opening. */
export function connectorOf({ config, ...entry }: StoredConnector, maxValues = Infinity): ConnectorEntry {
  if (!Object.hasOwn(connectorTypes, entry.type)) {
    throw new Error(`there is no such connector type; use one of ${Object.keys(connectorTypes).join(', ')}`);
  }
  return parseValue(connectorSchema, { ...entry, config: parseConfig(config, maxValues) }, RULES);
}
