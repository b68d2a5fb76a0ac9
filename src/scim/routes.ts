import type { Context } from 'koa';
import type { Clock, Logger } from '../../connectors/services.ts';
import type { ConnectorEntry } from '../catalog/connector-config.ts';
import type { Directory } from '../directory/directory.ts';
import type { SignOut } from '../login/sign-out.ts';
import { sameSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { asFailure } from '../web/failure-log.ts';
import type { FailureLog } from '../web/failure-log.ts';
import { HttpFailure } from '../web/http-failure.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { traceOf } from '../web/request-state.ts';
import type { Route } from '../web/route.ts';
import type { ScimRecord } from '../directory/tables.ts';
import type { UserSource } from '../directory/user.ts';
import type { JsonObject } from './attributes.ts';
import { BodyReader } from './body-reader.ts';
import { scimBase } from './collection.ts';
import { describe } from './discovery.ts';
import { notFound } from './error.ts';
import { parseFilter } from './filter.ts';
import { Groups } from './groups.ts';
import { Projection } from './projection.ts';
import { filterReadings, readPaging } from './query.ts';
import type { Resource } from './resource.ts';
import { Users } from './users.ts';

interface Parts {
  connectors: ConnectorEntry[];
  directory: Directory;
  signOut: SignOut;
  store: Store;
  failures: FailureLog;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

const MESSAGES = 'urn:ietf:params:scim:api:messages:2.0';

/** Undefined is a reply without a body. */
type Reply = JsonObject | undefined;

/** Runs `use` on the request's body. */
type WithBody = <Result>(use: (body: JsonObject) => Promise<Result>) => Promise<Result>;

export function scimRoutes(parts: Parts): Route[] {
  const bodies = new BodyReader();
  const handle = async (ctx: Context, params: Record<string, string>): Promise<void> => {
    ctx.set('Cache-Control', 'no-store');
    try {
      const connector = authenticate(parts.connectors, ctx, params.connector);
      const withBody: WithBody = (use) => bodies.read(ctx, connector.id, use);
      const reply = await serve(parts, ctx, connector, params['*'] ?? '', withBody);
      // Here, so that a store that fails now is also answered in SCIM's words.
      await parts.store.flush();
      if (reply) ctx.body = reply;
      else ctx.status = 204;
    } catch (error) {
      await replyWithError(parts.failures, ctx, error);
    }
    if (ctx.body) ctx.set('Content-Type', 'application/scim+json; charset=utf-8');
  };
  const methods: Route['methods'] = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];
  return [{ methods, path: '/scim/:connector/v2/*', api: true, handle }];
}

/** An unknown connector and a wrong token get the same reply. */
function authenticate(
  connectors: ConnectorEntry[],
  ctx: Context,
  connectorId: string | undefined,
): UserSource {
  const connector = connectors.find(({ id }) => id === connectorId);
  const token = /^bearer +(.+)$/i.exec(ctx.get('Authorization'))?.[1];
  traceOf(ctx).connectorId = connector?.id;
  if (connector?.scim && token !== undefined && sameSecret(token, connector.scim.token)) return connector;

  ctx.set('WWW-Authenticate', 'Bearer');
  const fault = token === undefined ? 'the request has no bearer token' : 'the token is not scim.token';
  throw new HttpFailure(401, 'scim_unauthorized', connector?.scim ? fault : 'no such connector has scim', {
    advice: "send the connector's scim.token as a bearer token",
    routine: token === undefined || !connector?.scim,
  });
}

async function serve(
  parts: Parts,
  ctx: Context,
  connector: UserSource,
  path: string,
  withBody: WithBody,
): Promise<Reply> {
  const [endpoint = '', id, ...rest] = path.split('/').filter((segment) => segment !== '');
  if (rest.length > 0) throw notFound('endpoint');
  const name = endpoint.toLowerCase();
  if (name === 'users') return serveResource(ctx, new Users(parts, connector), id, withBody);
  if (name === 'groups') return serveResource(ctx, new Groups(parts, connector), id, withBody);

  const description = describe(name, scimBase(parts.url, connector.id));
  if (!description) throw notFound('endpoint');
  requireGet(ctx, 'GET');
  if (filterReadings(ctx).length > 0) {
    // The status is that of RFC 7644 section 4.
    const advice = 'only /Users and /Groups take a filter';
    throw new HttpFailure(403, 'scim_bad_request', advice, { advice });
  }
  return Array.isArray(description) ? oneOrAll(description, id) : description;
}

async function serveResource<Item extends ScimRecord>(
  ctx: Context,
  resource: Resource<Item>,
  id: string | undefined,
  withBody: WithBody,
): Promise<Reply> {
  const projection = new Projection(ctx, resource.schema);
  const show = async (item: Item): Promise<JsonObject> =>
    projection.of(await resource.render(item, projection.wanted));

  if (id === undefined) {
    if (ctx.method !== 'POST') {
      requireGet(ctx, 'GET, POST');
      return list(ctx, resource, show);
    }
    const item = await withBody((body) => resource.create(body));
    ctx.status = 201;
    ctx.set('Location', resource.collection.locationOf(item));
    return show(item);
  }
  switch (ctx.method) {
    case 'PUT':
      return show(await withBody((body) => resource.replace(id, body)));
    case 'PATCH': {
      const item = await withBody((body) => resource.patch(id, body));
      return item && show(item);
    }
    case 'DELETE':
      await resource.delete(id);
      return undefined;
    default:
      requireGet(ctx, 'GET, PUT, PATCH, DELETE');
      return show(await resource.collection.require(id));
  }
}

async function list<Item extends ScimRecord>(
  ctx: Context,
  resource: Resource<Item>,
  show: (item: Item) => Promise<JsonObject>,
): Promise<JsonObject> {
  const { offset, limit } = readPaging(ctx);
  let found: Item[] | undefined;
  for (const filter of filterReadings(ctx)) {
    if (!found?.length) found = await resource.search(parseFilter(resource.schema, filter));
  }
  const { items, total } = found
    ? { items: found.slice(offset, offset + limit), total: found.length }
    : await resource.collection.page(offset, limit);
  const shown: JsonObject[] = [];
  for (const item of items) shown.push(await show(item));
  return listResponse(shown, total, offset);
}

function listResponse(Resources: JsonObject[], totalResults: number, offset: number): JsonObject {
  const page = { startIndex: offset + 1, itemsPerPage: Resources.length };
  return { schemas: [`${MESSAGES}:ListResponse`], totalResults, ...page, Resources };
}

function oneOrAll(resources: JsonObject[], id: string | undefined): JsonObject {
  if (id === undefined) return listResponse(resources, resources.length, 0);
  const resource = resources.find((candidate) => candidate.id === id);
  if (!resource) throw notFound('resource');
  return resource;
}

function requireGet(ctx: Context, allowed: string): void {
  if (ctx.method === 'GET' || ctx.method === 'HEAD') return;
  ctx.set('Allow', allowed);
  const detail = `this endpoint takes only ${allowed}`;
  throw new HttpFailure(405, 'method_not_allowed', detail, { advice: detail });
}

async function replyWithError(failures: FailureLog, ctx: Context, error: unknown): Promise<void> {
  const failure = asFailure(error);
  await failures.record(ctx, failure);
  const known = failure instanceof HttpFailure ? failure : undefined;
  ctx.remove('Location');
  ctx.status = known?.status ?? (failure === error ? 503 : 500);
  const advice = known?.advice ?? 'the service is unavailable; try again';
  ctx.body = {
    schemas: [`${MESSAGES}:Error`],
    status: String(ctx.status),
    scimType: known?.details.error,
    detail: known?.details.routine ? advice : `${advice} (reference ${traceOf(ctx).reference})`,
  };
}
