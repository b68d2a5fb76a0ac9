import { status } from '@grpc/grpc-js';
import { Failure, messageOf } from '../../connectors/failure.ts';
import type { ConnectorEntry } from '../catalog/connector-config.ts';
import type { ConnectorHost } from '../catalog/connector-host.ts';
import { connectorTypes } from '../catalog/connector-types.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import { dexSwitch } from '../config/dex-switches.ts';
import type { Directory } from '../directory/directory.ts';
import type { SignOut } from '../login/sign-out.ts';
import type { Store } from '../store/store.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { CallError, invalid, readOnly, requireId, validated } from './call.ts';
import type { Calls } from './call.ts';
import { connectorOf, storedConnectors } from '../catalog/stored-entries.ts';
import type { StoredConnector } from '../catalog/stored-entries.ts';

interface Parts {
  /** Those of the file. */
  connectors: ConnectorEntry[];
  enablePasswordDB: boolean;
  host: ConnectorHost;
  store: Store;
  directory: Directory;
  signOut: SignOut;
  url: PublicUrl;
}

/** Each is read and kept open by every replica. */
const MAX_CONNECTORS = 500;

type ConnectorMessage = Omit<StoredConnector, 'config'> & { config: Buffer };

interface UpdateRequest {
  id: string;
  newType: string;
  newName: string;
  newConfig: Buffer;
  newGrantTypes: { grantTypes: string[] } | null;
}

function requireWritable(inFile: ConnectorEntry[], id: string): void {
  requireId('id', id);
  if (id === LOCAL_CONNECTOR || inFile.some((entry) => entry.id === id)) throw readOnly('connector');
}

/** More than a message can hold of GUIDs. Each wrong value makes an error that is many times its size. */
const MAX_CONFIG_VALUES = 30_000;
const MAX_GRANT_TYPES = 100;

const textOf = (config: Buffer): string => new TextDecoder().decode(config);

async function check(host: ConnectorHost, url: PublicUrl, stored: StoredConnector): Promise<void> {
  if (stored.grantTypes.length > MAX_GRANT_TYPES)
    throw invalid(`list at most ${MAX_GRANT_TYPES} grant types`);
  const entry = validated(() => connectorOf(stored, MAX_CONFIG_VALUES));
  const callback = url('/callback');
  const redirectURI = connectorTypes[entry.type]?.facts(entry.config).redirectURI;
  if (redirectURI && ![callback, `${callback}/${encodeURIComponent(entry.id)}`].includes(redirectURI)) {
    throw invalid(`config.redirectURI: this is not the issuer's callback; write ${callback}`);
  }
  // Some mistakes, such as unusable SAML metadata, show only when the connector opens.
  try {
    (await host.open(entry)).connector.close?.();
  } catch (error) {
    throw error instanceof Failure && error.kind === 'unavailable' ? error : invalid(messageOf(error));
  }
}

export const connectorCalls = ({
  connectors,
  enablePasswordDB,
  host,
  store,
  directory,
  signOut,
  url,
}: Parts): Calls => ({
  async ListConnectors() {
    const local = { id: LOCAL_CONNECTOR, type: LOCAL_CONNECTOR, name: 'Email', grantTypes: [] };
    // Their config holds what files and variables were read into it, so it stays on the server.
    const inFile = [...connectors, ...(enablePasswordDB ? [local] : [])].map(
      ({ id, type, name, grantTypes }) => ({ id, type, name, grantTypes, config: '{}' }),
    );
    const stored = (await storedConnectors(store).list())
      .map(({ value }) => value)
      .filter(({ id }) => !inFile.some((entry) => entry.id === id));
    return { connectors: [...inFile, ...stored].map((one) => ({ ...one, config: Buffer.from(one.config) })) };
  },

  async CreateConnector({ connector }: { connector: ConnectorMessage | null }, { changed }) {
    if (!connector) throw invalid('connector is missing');
    const { id } = connector;
    requireWritable(connectors, id);
    const table = storedConnectors(store);
    if (await table.get(id)) return { alreadyExists: true };
    if ((await table.count()) >= MAX_CONNECTORS) {
      throw new CallError(status.RESOURCE_EXHAUSTED, `${MAX_CONNECTORS} connectors are stored; delete one`);
    }
    const stored = { ...connector, config: textOf(connector.config) };
    await check(host, url, stored);
    const created = await table.create(id, stored);
    if (created) changed({ connector_id: id });
    return { alreadyExists: !created };
  },

  async UpdateConnector(request: UpdateRequest, { changed }) {
    const { id, newType, newName, newConfig, newGrantTypes } = request;
    requireWritable(connectors, id);
    if (!newType && !newName && newConfig.length === 0 && !newGrantTypes) throw invalid('nothing to update');
    const table = storedConnectors(store);
    const old = await table.find(id);
    if (!old) return { notFound: true };
    const { type, name, config, grantTypes } = { ...old.value, ...newGrantTypes };
    const next = {
      id,
      type: newType || type,
      name: newName || name,
      config: textOf(newConfig) || config,
      grantTypes,
    };
    await check(host, url, next);
    if (!(await table.put(id, next, old.version))) {
      throw new CallError(status.ABORTED, 'another call changed this connector meanwhile; try again');
    }
    changed({ connector_id: id });
    return {};
  },

  async DeleteConnector({ id }: { id: string }, { changed }) {
    requireWritable(connectors, id);
    const deleted = await storedConnectors(store).take(id);
    if (deleted) changed({ connector_id: id });
    // Also when it is gone already, so that a second call finishes what a failed one began.
    await signOut.strangers(id);
    for await (const { identity } of directory.all(id)) await signOut.user(id, identity.userId);
    return { notFound: !deleted };
  },
});

/** As in Dex, these calls need a switch. */
export function unlessSwitchedOff(calls: Calls, env: NodeJS.ProcessEnv): Calls {
  if (dexSwitch(env, 'DEX_API_CONNECTORS_CRUD')) return calls;
  const message = 'calls about connectors are off; start Narthex with DEX_API_CONNECTORS_CRUD=true';
  const refuse = (): Promise<never> => Promise.reject(new CallError(status.FAILED_PRECONDITION, message));
  return Object.fromEntries(Object.keys(calls).map((method) => [method, refuse]));
}
