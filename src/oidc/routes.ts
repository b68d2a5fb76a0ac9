import type { Context } from 'koa';
import type { Json } from '../../connectors/services.ts';
import { DEVICE_GRANT } from '../catalog/grant-types.ts';
import type { Downstream } from '../login/downstream.ts';
import { chooseConnector } from '../login/page-routes.ts';
import { readParams } from '../web/body.ts';
import type { Route } from '../web/route.ts';
import { authorize, pushAuthorization } from './endpoints/authorization.ts';
import { acceptUserCode, showDevicePage } from './device/pages.ts';
import { DeviceRequests } from './device/requests.ts';
import { startDeviceLogin } from './endpoints/device-authorization.ts';
import { discoveryOf, serveKeys } from './endpoints/discovery.ts';
import { oidcDownstream } from './downstream.ts';
import { serveIntrospection } from './endpoints/introspection.ts';
import { Signer } from './keys/key-ring.ts';
import { serveLogout } from './endpoints/logout.ts';
import { offerOf, PATHS } from './capabilities.ts';
import type { OidcInput, Parts } from './parts.ts';
import { serveRevocation } from './endpoints/revocation.ts';
import { serveToken } from './endpoints/token.ts';
import { Tokens } from './token-reader.ts';
import { serveUserinfo } from './endpoints/userinfo.ts';

export interface OidcSide {
  routes: Route[];
  downstream: Downstream;
  discovery(this: void): Promise<Record<string, Json>>;
}

type Endpoint = (parts: Parts, ctx: Context, params: Record<string, string>) => Promise<void>;

/** A click on the chooser, or a request that names its connector in the path. */
const authorizeAt: Endpoint = async (parts, ctx, { id = '' }) => {
  const params = await readParams(ctx);
  if (params.has('req')) return chooseConnector(parts, ctx, params, id);
  params.set('connector_id', id);
  return authorize(parts, ctx, params);
};

function routesOf(parts: Parts): Route[] {
  const page = (methods: Route['methods'], path: string, serve: Endpoint): Route => ({
    methods,
    path,
    handle: (ctx, params) => serve(parts, ctx, params),
  });
  const api: typeof page = (...route) => ({ ...page(...route), api: true, cors: true });
  const { sessions, offer } = parts;

  const device = [
    api(['POST'], PATHS.deviceCode, startDeviceLogin),
    page(['GET'], PATHS.devicePage, showDevicePage),
    page(['POST'], PATHS.deviceForm, acceptUserCode),
    api(['POST'], PATHS.deviceToken, (_, ctx) => serveToken(parts, ctx, [DEVICE_GRANT])),
  ];
  return [
    {
      ...api(['GET'], PATHS.discovery, async (_, ctx) => void (ctx.body = await discoveryOf(parts))),
      unmetered: true,
    },
    { ...api(['GET'], PATHS.keys, serveKeys), unmetered: true },
    page(['GET', 'POST'], PATHS.authorization, async (_, ctx) =>
      authorize(parts, ctx, await readParams(ctx)),
    ),
    page(['GET', 'POST'], `${PATHS.authorization}/:id`, authorizeAt),
    api(['POST'], PATHS.pushedRequest, pushAuthorization),
    api(['POST'], PATHS.token, (_, ctx) => serveToken(parts, ctx)),
    api(['POST'], PATHS.introspection, serveIntrospection),
    api(['POST'], PATHS.revocation, serveRevocation),
    api(['GET', 'POST'], PATHS.userinfo, serveUserinfo),
    ...(offer.grantTypes.includes(DEVICE_GRANT) ? device : []),
    ...(sessions ? [page(['GET', 'POST'], PATHS.logout, (_, ctx) => serveLogout(parts, sessions, ctx))] : []),
  ];
}

/** Everything that OIDC clients talk to. On a first start, it makes the signing key. */
export async function openOidcSide(input: OidcInput): Promise<OidcSide> {
  const offer = offerOf(input.config);
  const signer = new Signer(input);
  // The two slowest steps of a first start: one thread makes the key while this one loads oidc-provider.
  const [{ Gate }] = await Promise.all([import('./provider/gate.ts'), signer.load()]);
  const parts: Parts = {
    ...input,
    offer,
    signer,
    gate: new Gate(input, offer),
    tokens: new Tokens({ ...input, signer }),
    devices: new DeviceRequests(input),
  };
  return { routes: routesOf(parts), downstream: oidcDownstream(parts), discovery: () => discoveryOf(parts) };
}
