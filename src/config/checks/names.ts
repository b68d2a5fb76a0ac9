import { dexSwitch } from '../dex-switches.ts';
import type { Level, Path, Problem } from '../finding.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';
import { closest, oneOf } from '../suggest.ts';
import { appsOf, error, type Evidence, slip } from './draft.ts';

const MOST_LISTED = 8;
const MOST_SUGGESTIONS = 50;

/** The ids of one kind of thing. `open` says that the gRPC API can add more. */
class Ids {
  private readonly ids: Set<string>;
  private misses = 0;

  constructor(
    private readonly kind: string,
    ids: string[],
    private readonly open: boolean,
  ) {
    this.ids = new Set(ids);
  }

  *expect(id: string | undefined, path: Path, level: Level): Generator<Problem> {
    if (id === undefined || this.ids.has(id)) return;
    const meant = ++this.misses <= MOST_SUGGESTIONS ? closest(id, this.ids) : undefined;
    const few = this.ids.size > 0 && this.ids.size <= MOST_LISTED;
    const fix = meant
      ? `did you mean "${meant}"?`
      : few
        ? `use ${oneOf([...this.ids])}`
        : 'add it, or remove this';
    const unless = this.open ? ' in this file' : '';
    yield {
      level: this.open ? 'warning' : level,
      path,
      message: `no ${this.kind}${unless} has the id "${id}"; ${fix}`,
    };
  }

  *expectAll(ids: string[] = [], path: Path): Generator<Problem> {
    for (const [index, id] of ids.entries()) if (id !== '*') yield* this.expect(id, [...path, index], 'slip');
  }
}

function* repeats(kind: string, named: [name: string, path: Path][]): Generator<Problem> {
  const seen = new Set<string>();
  for (const [name, path] of named) {
    if (seen.has(name))
      yield error(path, `an earlier ${kind} has the ${String(path.at(-1))} "${name}"; choose another`);
    seen.add(name);
  }
}

export function* duplicateProblems({ draft }: Evidence): Generator<Problem> {
  const { connectors, accessRules, enablePasswordDB } = draft;
  yield* repeats(
    'app',
    appsOf(draft).map(({ app, path }) => [app.id, [...path, 'id']]),
  );
  yield* repeats(
    'connector',
    connectors.map(({ id }, index) => [id, ['connectors', index, 'id']]),
  );
  yield* repeats(
    'rule',
    accessRules.map(({ name }, index) => [name, ['accessRules', index, 'name']]),
  );
  const local = connectors.findIndex(({ id }) => id === LOCAL_CONNECTOR);
  if (enablePasswordDB && local >= 0) {
    yield error(
      ['connectors', local, 'id'],
      `enablePasswordDB takes the id "${LOCAL_CONNECTOR}"; choose another`,
    );
  }
}

export function* connectorNameProblems({ draft, env, hasFailed }: Evidence): Generator<Problem> {
  const { connectors, enablePasswordDB, accessRules, oauth2 } = draft;
  const ids = [...connectors.map(({ id }) => id), ...(enablePasswordDB ? [LOCAL_CONNECTOR] : [])];
  const open = dexSwitch(env, 'DEX_API_CONNECTORS_CRUD') ?? false;
  if (ids.length === 0 && !open) {
    yield error(['connectors'], 'nobody can sign in; add a connector, or set enablePasswordDB: true');
  }
  if (hasFailed(['connectors'])) return;
  const known = new Ids('connector', ids, open);
  yield* known.expect(oauth2.passwordConnector, ['oauth2', 'passwordConnector'], 'slip');
  if (connectors.some(({ id }) => id === oauth2.passwordConnector)) {
    const fix = `name "${LOCAL_CONNECTOR}", which enablePasswordDB adds`;
    yield slip(['oauth2', 'passwordConnector'], `this connector cannot check a password; ${fix}`);
  }
  for (const [index, { connector }] of accessRules.entries()) {
    yield* known.expect(connector, ['accessRules', index, 'connector'], 'error');
  }
  for (const { app, path } of appsOf(draft)) {
    yield* known.expectAll(app.allowedConnectors, [...path, 'allowedConnectors']);
    for (const [index, { connector }] of app.roleAssignments.entries()) {
      yield* known.expect(connector, [...path, 'roleAssignments', index, 'connector'], 'error');
    }
  }
}

export function* clientNameProblems({ draft, facts, hasFailed }: Evidence): Generator<Problem> {
  if (hasFailed(['staticClients'])) return;
  const { staticClients } = draft;
  const open = draft.grpc.addr !== undefined;
  const clients = new Ids(
    'client',
    staticClients.map(({ id }) => id),
    open,
  );
  const apps = new Ids(
    'app',
    appsOf(draft).map(({ app }) => app.id),
    open,
  );
  for (const [index, { trustedPeers }] of staticClients.entries()) {
    yield* clients.expectAll(trustedPeers, ['staticClients', index, 'trustedPeers']);
  }
  for (const { app, path } of appsOf(draft))
    yield* apps.expectAll(app.ssoSharedWith, [...path, 'ssoSharedWith']);

  // A client made over gRPC has no initiateLoginURI, so a tile can open only one from the file.
  const inFile = new Ids(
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
