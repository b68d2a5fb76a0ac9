import type { ConnectorFacts } from '../../../connectors/connector.ts';
import { dexSwitch } from '../../config/dex-switches.ts';
import type { HasFailed, Problem } from '../../config/finding.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';
import { error, keyOf, slip, warning } from '../../config/finding.ts';
import { duplicateProblems, KnownIds } from '../../config/known-ids.ts';
import type { GroupSource } from '../../policy/group-checks.ts';
import { appsOf } from './unparsed.ts';
import type { UnparsedConfig } from './unparsed.ts';

/** Sessions and stored roles know an app by its id alone, whatever it speaks. */
export function duplicateAppProblems(unparsed: UnparsedConfig): Generator<Problem> {
  return duplicateProblems(
    'app',
    appsOf(unparsed).map(({ app, path }) => [app.id, [...path, 'id']]),
  );
}

export function* sharedAddressProblems({ web, telemetry, grpc }: UnparsedConfig): Generator<Problem> {
  const addresses: [string[], string | undefined][] = [
    [['web', 'http'], web.http],
    [['web', 'https'], web.https],
    [['telemetry', 'http'], telemetry.http],
    [['grpc', 'addr'], grpc.addr],
  ];
  for (const [index, [path, address]] of addresses.entries()) {
    const [taken] = addresses.slice(0, index).find(([, other]) => other === address) ?? [];
    if (taken && address && !address.endsWith(':0'))
      yield error(path, `${keyOf(taken)} listens here too; choose another port`);
  }
}

export function* connectorNameProblems(
  unparsed: UnparsedConfig,
  facts: (ConnectorFacts | undefined)[],
  env: NodeJS.ProcessEnv,
  hasFailed: HasFailed,
): Generator<Problem> {
  const { connectors, enablePasswordDB, accessRules, oauth2 } = unparsed;
  const ids = [...connectors.map(({ id }) => id), ...(enablePasswordDB ? [LOCAL_CONNECTOR] : [])];
  const open = dexSwitch(env, 'DEX_API_CONNECTORS_CRUD') ?? false;
  if (ids.length === 0 && !open) {
    yield error(['connectors'], 'nobody can sign in; add a connector, or set enablePasswordDB: true');
  }
  if (hasFailed(['connectors'])) return;
  const known = new KnownIds('connector', ids, open);
  yield* known.expect(oauth2.passwordConnector, ['oauth2', 'passwordConnector'], 'slip');
  const named = facts[connectors.findIndex(({ id }) => id === oauth2.passwordConnector)];
  if (named && !named.takesPassword) {
    const fix = `name one of type ldap, or "${LOCAL_CONNECTOR}", which enablePasswordDB adds`;
    yield slip(['oauth2', 'passwordConnector'], `this connector cannot check a password; ${fix}`);
  }
  for (const [index, { connector }] of accessRules.entries()) {
    yield* known.expect(connector, ['accessRules', index, 'connector'], 'error');
  }
  for (const { app, path } of appsOf(unparsed)) {
    yield* known.expectAll(app.allowedConnectors, [...path, 'allowedConnectors']);
    for (const [index, { connector }] of app.roleAssignments.entries()) {
      yield* known.expect(connector, [...path, 'roleAssignments', index, 'connector'], 'error');
    }
  }
}

export function* clientNameProblems(
  unparsed: UnparsedConfig,
  facts: (ConnectorFacts | undefined)[],
  hasFailed: HasFailed,
): Generator<Problem> {
  if (hasFailed(['staticClients'])) return;
  const { staticClients } = unparsed;
  const open = unparsed.grpc.addr !== undefined;
  const clients = new KnownIds(
    'client',
    staticClients.map(({ id }) => id),
    open,
  );
  const apps = new KnownIds(
    'app',
    appsOf(unparsed).map(({ app }) => app.id),
    open,
  );
  for (const [index, { trustedPeers }] of staticClients.entries()) {
    yield* clients.expectAll(trustedPeers, ['staticClients', index, 'trustedPeers']);
  }
  for (const { app, path } of appsOf(unparsed))
    yield* apps.expectAll(app.ssoSharedWith, [...path, 'ssoSharedWith']);

  // A client made over gRPC has no initiateLoginURI, so a tile can open only one from the file.
  const inFile = new KnownIds(
    'client',
    staticClients.map(({ id }) => id),
    false,
  );
  for (const [index, ofConnector] of facts.entries()) {
    for (const { id, path } of ofConnector?.clients ?? []) {
      const place = ['connectors', index, 'config', ...path];
      yield* inFile.expect(id, place, 'error');
      if (staticClients.some((client) => client.id === id && !client.initiateLoginURI)) {
        yield error(
          place,
          `the client "${id}" has no initiateLoginURI; add the address at which its login starts`,
        );
      }
    }
  }
}

/** Any workflow on GitHub, and any pod in a cluster, can get a token for the audience of its choice. */
export function* openExchangeProblems(
  { accessRules, staticClients }: UnparsedConfig,
  facts: (ConnectorFacts | undefined)[],
): Generator<Problem> {
  if (accessRules.length > 0 || staticClients.every(({ roleAssignments }) => roleAssignments.length > 0))
    return;
  const message = 'whoever gets a token for this audience is let in; say who may, with accessRules';
  for (const [index, one] of facts.entries())
    if (one?.exchangesOnly) yield warning(['connectors', index, 'config', 'exchangeAudiences'], message);
}

export function groupSourcesOf(
  unparsed: UnparsedConfig,
  facts: (ConnectorFacts | undefined)[],
): GroupSource[] {
  const sources = unparsed.connectors.map(({ id, scim }, index): GroupSource => {
    const { deliversGroups, groupsKey, listsOnly } = facts[index] ?? {};
    return {
      id,
      local: id === LOCAL_CONNECTOR,
      key: groupsKey,
      only: deliversGroups ? listsOnly?.which : undefined,
      supplies: (group) => scim !== undefined || (deliversGroups && (listsOnly?.test(group) ?? true)),
    };
  });
  if (!unparsed.enablePasswordDB) return sources;
  const localGroups = new Set(unparsed.staticPasswords.flatMap(({ groups }) => groups));
  return [...sources, { id: LOCAL_CONNECTOR, local: true, supplies: (group) => localGroups.has(group) }];
}
