import { status } from '@grpc/grpc-js';
import { Failure, messageOf } from '../../connectors/failure.ts';
import { connectorTypes } from '../catalog/connector-types.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Core } from '../core.ts';
import { openUpstream } from '../catalog/open-upstream.ts';
import { CallError, invalid, readOnly, requireId, validated } from './call.ts';
import type { Calls } from './call.ts';
import { connectorOf, storedConnectors } from '../catalog/stored-entries.ts';
import type { StoredConnector } from '../catalog/stored-entries.ts';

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

function requireWritable({ config }: Core, id: string): void {
  requireId('id', id);
  if (id === LOCAL_CONNECTOR || config.connectors.some((entry) => entry.id === id))
    throw readOnly('connector');
}

/** More than a message can hold of GUIDs. Each wrong value makes an error that is many times its size. */
const MAX_CONFIG_VALUES = 30_000;
const MAX_GRANT_TYPES = 100;

const textOf = (config: Buffer): string => new TextDecoder().decode(config);

async function check(core: Core, stored: StoredConnector): Promise<void> {
  if (stored.grantTypes.length > MAX_GRANT_TYPES)
    throw invalid(`list at most ${MAX_GRANT_TYPES} grant types`);
  const entry = validated(() => connectorOf(stored, MAX_CONFIG_VALUES));
  const callback = core.url('/callback');
  const redirectURI = connectorTypes[entry.type]?.facts(entry.config).redirectURI;
  if (redirectURI !== callback && redirectURI !== `${callback}/${encodeURIComponent(entry.id)}`) {
    throw invalid(`config.redirectURI: this is not the issuer's callback; write ${callback}`);
  }
  // Some mistakes, such as unusable SAML metadata, show only when the connector opens.
  try {
    (await openUpstream(core, entry)).connector.close?.();
  } catch (error) {
    throw error instanceof Failure && error.kind === 'unavailable' ? error : invalid(messageOf(error));
  }
}

export const connectorCalls: Calls = {
  async ListConnectors(_request, { core: { config, store } }) {
    const local = { id: LOCAL_CONNECTOR, type: LOCAL_CONNECTOR, name: 'Email', grantTypes: [] };
    // Their config holds what files and variables were read into it, so it stays on the server.
    const inFile = [...config.connectors, ...(config.enablePasswordDB ? [local] : [])].map(
      ({ id, type, name, grantTypes }) => ({ id, type, name, grantTypes, config: '{}' }),
    );
    const stored = (await storedConnectors(store).list())
      .map(({ value }) => value)
      .filter(({ id }) => !inFile.some((entry) => entry.id === id));
    return { connectors: [...inFile, ...stored].map((one) => ({ ...one, config: Buffer.from(one.config) })) };
  },

  async CreateConnector({ connector }: { connector: ConnectorMessage | null }, { core, changed }) {
    if (!connector) throw invalid('connector is missing');
    const { id } = connector;
    requireWritable(core, id);
    const table = storedConnectors(core.store);
    if (await table.get(id)) return { alreadyExists: true };
    if ((await table.count()) >= MAX_CONNECTORS) {
      throw new CallError(status.RESOURCE_EXHAUSTED, `${MAX_CONNECTORS} connectors are stored; delete one`);
    }
    const stored = { ...connector, config: textOf(connector.config) };
    await check(core, stored);
    const created = await table.create(id, stored);
    if (created) changed({ connector_id: id });
    return { alreadyExists: !created };
  },

  async UpdateConnector(request: UpdateRequest, { core, changed }) {
    const { id, newType, newName, newConfig, newGrantTypes } = request;
    requireWritable(core, id);
    if (!newType && !newName && newConfig.length === 0 && !newGrantTypes) throw invalid('nothing to update');
    const table = storedConnectors(core.store);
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
    await check(core, next);
    if (!(await table.put(id, next, old.version))) {
      throw new CallError(status.ABORTED, 'another call changed this connector meanwhile; try again');
    }
    changed({ connector_id: id });
    return {};
  },

  async DeleteConnector({ id }: { id: string }, { core, changed }) {
    requireWritable(core, id);
    const deleted = await storedConnectors(core.store).take(id);
    if (deleted) changed({ connector_id: id });
    // Also when it is gone already, so that a second call finishes what a failed one began.
    for await (const { identity } of core.directory.all(id)) await core.signOut.user(id, identity.userId);
    return { notFound: !deleted };
  },
};
