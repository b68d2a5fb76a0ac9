import type { Context } from 'koa';
import { DEVICE_GRANT } from '../catalog/grant-types.ts';
import type { GrantType } from '../catalog/grant-types.ts';
import { readParams } from '../web/body.ts';
import type { Route } from '../web/route.ts';
import { PATHS } from './capabilities.ts';
import type { Capabilities } from './capabilities.ts';

type Endpoint<More extends unknown[] = []> = (ctx: Context, ...more: More) => Promise<void>;

interface Endpoints {
  discovery: Endpoint;
  keys: Endpoint;
  authorization: Endpoint<[params: URLSearchParams]>;
  chooseConnector: Endpoint<[params: URLSearchParams, connectorId: string]>;
  pushedAuthorization: Endpoint;
  token: Endpoint<[offered: GrantType[]]>;
  introspection: Endpoint;
  revocation: Endpoint;
  userinfo: Endpoint;
  deviceAuthorization: Endpoint;
  devicePage: Endpoint;
  deviceForm: Endpoint;
  /** Only with `sessions`. */
  logout: Endpoint | undefined;
}

const page = (methods: Route['methods'], path: string, handle: Route['handle']): Route => ({
  methods,
  path,
  handle,
});
const api: typeof page = (...route) => ({ ...page(...route), api: true, cors: true });

export function oidcRoutes({ grantTypes }: Capabilities, serve: Endpoints): Route[] {
  /** A click on the chooser, or a request that names its connector in the path. */
  const authorizeAt: Route['handle'] = async (ctx, { id = '' }) => {
    const params = await readParams(ctx);
    if (params.has('req')) return serve.chooseConnector(ctx, params, id);
    params.set('connector_id', id);
    return serve.authorization(ctx, params);
  };
  const device = [
    api(['POST'], PATHS.deviceCode, serve.deviceAuthorization),
    page(['GET'], PATHS.devicePage, serve.devicePage),
    page(['POST'], PATHS.deviceForm, serve.deviceForm),
    api(['POST'], PATHS.deviceToken, (ctx) => serve.token(ctx, [DEVICE_GRANT])),
  ];
  return [
    { ...api(['GET'], PATHS.discovery, serve.discovery), unmetered: true },
    { ...api(['GET'], PATHS.keys, serve.keys), unmetered: true },
    page(['GET', 'POST'], PATHS.authorization, async (ctx) =>
      serve.authorization(ctx, await readParams(ctx)),
    ),
    page(['GET', 'POST'], `${PATHS.authorization}/:id`, authorizeAt),
    api(['POST'], PATHS.pushedRequest, serve.pushedAuthorization),
    api(['POST'], PATHS.token, (ctx) => serve.token(ctx, grantTypes)),
    api(['POST'], PATHS.introspection, serve.introspection),
    api(['POST'], PATHS.revocation, serve.revocation),
    api(['GET', 'POST'], PATHS.userinfo, serve.userinfo),
    ...(grantTypes.includes(DEVICE_GRANT) ? device : []),
    ...(serve.logout ? [page(['GET', 'POST'], PATHS.logout, serve.logout)] : []),
  ];
}
