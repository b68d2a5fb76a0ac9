import { messageOf } from '../../../connectors/failure.ts';
import { clientOf, connectorOf, storedClients, storedConnectors } from '../../catalog/stored-entries.ts';
import type { LoadedConfig } from '../../service/config/load.ts';
import type { Store } from '../../store/store.ts';
import type { Table } from '../../store/table.ts';
import { loadForStore, withStore } from '../store-access.ts';
import { appsOf, connectorsOf } from './targets.ts';
import { printErrorLines } from '../terminal.ts';

async function usable<Row, Entry>(
  table: Table<Row>,
  taken: string[],
  read: (row: Row) => Entry,
): Promise<Entry[]> {
  const inFile = new Set(taken);
  const entries: Entry[] = [];
  for await (const { key, value } of table.scan()) {
    try {
      if (!inFile.has(key)) entries.push(read(value));
    } catch {
      // The server cannot use it either, and says why in its log.
    }
  }
  return entries;
}

/** Adds the clients and connectors that were made over gRPC. As in the server, those of the file win. */
export async function withApiEntries(source: LoadedConfig, store: Store): Promise<LoadedConfig> {
  const { config } = source;
  const appIds = appsOf(config).map(({ app }) => app.id);
  const connectorIds = connectorsOf(config).map(({ id }) => id);
  const staticClients = config.staticClients.concat(await usable(storedClients(store), appIds, clientOf));
  const connectors = config.connectors.concat(
    await usable(storedConnectors(store), connectorIds, connectorOf),
  );
  return { ...source, config: { ...config, staticClients, connectors } };
}

export interface NamedIds {
  app?: string | undefined;
  connector?: string | undefined;
}

export function lacksAny({ config }: LoadedConfig, { app, connector }: NamedIds): boolean {
  return (
    (app !== undefined && !appsOf(config).some((target) => target.app.id === app)) ||
    (connector !== undefined && !connectorsOf(config).some(({ id }) => id === connector))
  );
}

/** For a command that needs no store, once it is asked about an id that the file lacks. */
export async function tryApiEntries(source: LoadedConfig): Promise<LoadedConfig> {
  if (source.config.grpc.addr === undefined) return source;
  try {
    return await withStore(loadForStore(source.file), (store) => withApiEntries(source, store));
  } catch (error) {
    printErrorLines([`warning: what was made over gRPC is left out: ${messageOf(error)}`]);
    return source;
  }
}
