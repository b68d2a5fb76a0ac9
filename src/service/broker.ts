import type { X509Certificate } from 'node:crypto';
import type { RequestListener } from 'node:http';
import type { Json } from '../../connectors/services.ts';
import { withStoredEntries } from '../catalog/stored-catalog.ts';
import type { Config } from '../config/schema.ts';
import { createCore } from '../core.ts';
import type { Core } from '../core.ts';
import type { Foundation } from '../foundation.ts';
import { callbackRoutes } from '../login/callback-routes.ts';
import { fixedCatalog } from '../catalog/catalog.ts';
import type { Catalog, Upstream } from '../catalog/catalog.ts';
import { openUpstream } from '../catalog/open-upstream.ts';
import { pageRoutes } from '../login/page-routes.ts';
import { openOidcSide } from '../oidc/routes.ts';
import { Traces } from '../telemetry/trace.ts';
import { createWebApp } from '../web/app.ts';
import { frontRoutes } from '../web/front-routes.ts';
import { createPages } from '../web/pages.ts';
import type { Route } from '../web/route.ts';
import { SharedByConnectors } from './shared-by-connectors.ts';

/** What outlives a reload. */
export interface Surroundings extends Pick<Foundation, 'store' | 'log' | 'observer' | 'http'> {
  isHealthy(this: void): Promise<boolean>;
}

/** Everything that one config describes. It keeps no state of its own, so a reload just builds another. */
export interface Broker {
  core: Core;
  handle: RequestListener;
  discovery(this: void): Promise<Record<string, Json>>;
  /** By who uses them. */
  certificates(): Promise<Map<string, X509Certificate[]>>;
  /** Stops timers and workers. Requests under way still finish. */
  close(): void;
}

type Closers = (() => void)[];

function foundationOf(
  config: Config,
  { store, log, observer, http }: Surroundings,
  closers: Closers,
): Foundation {
  const shared = new SharedByConnectors();
  closers.push(() => shared.close());
  const now = (): number => Date.now();
  const base = config.issuer.replace(/\/$/, '');
  const url: Foundation['url'] = (path, query) =>
    query ? `${base}${path}?${new URLSearchParams(query).toString()}` : base + path;
  return {
    config,
    store,
    log,
    observer,
    http,
    sharedByConnectors: (kind) => shared.of(kind),
    now,
    url,
    traces: new Traces(store, now),
    pages: createPages(config),
  };
}

async function openCatalog(foundation: Foundation, closers: Closers): Promise<Catalog> {
  const { config } = foundation;
  const upstreams: Upstream[] = [];
  // Filled as it goes, so that a connector that fails to open does not leave the earlier ones running.
  const opened = fixedCatalog([], upstreams);
  const index = closers.push(() => opened.close()) - 1;
  for (const entry of config.connectors) upstreams.push(await openUpstream(foundation, entry));
  if (config.enablePasswordDB) {
    upstreams.push((await import('../accounts/upstream.ts')).localUpstream(foundation));
  }
  const catalog = withStoredEntries(foundation, fixedCatalog(config.staticClients, upstreams));
  closers[index] = () => catalog.close();
  return catalog;
}

async function accountRoutes(core: Core): Promise<Route[]> {
  const { enablePasswordDB, mfa, connectors } = core.config;
  const routes: Route[] = [];
  if (enablePasswordDB || mfa.authenticators.length > 0) {
    routes.push(...(await import('../accounts/routes.ts')).localRoutes(core));
  }
  if (connectors.some(({ scim }) => scim)) {
    await (await import('../scim/guest-index.ts')).indexStoredGuests(core);
    routes.push(...(await import('../scim/routes.ts')).scimRoutes(core));
  }
  return routes;
}

async function assemble(
  config: Config,
  surroundings: Surroundings,
  closers: Closers,
): Promise<Omit<Broker, 'close'>> {
  const foundation = foundationOf(config, surroundings, closers);
  const core = await createCore(foundation, await openCatalog(foundation, closers));
  const oidc = await openOidcSide(core);
  const servesSaml = config.samlProvider?.enabled ?? config.samlApps.length > 0;
  const saml = servesSaml ? await (await import('../saml-idp/routes.ts')).openSamlSide(core) : undefined;
  closers.push(() => saml?.close());

  const routes = [
    ...oidc.routes,
    ...(saml?.routes ?? []),
    ...callbackRoutes(core),
    ...pageRoutes(core),
    ...core.logoutJourney.routes(),
    ...(await accountRoutes(core)),
    ...core.pages.routes,
    ...frontRoutes(core, surroundings.isHealthy),
  ];
  return {
    core,
    handle: createWebApp(core, routes),
    discovery: () => oidc.discovery(),
    async certificates() {
      const held = new Map([['samlProvider', saml?.certificates() ?? []]]);
      for (const { id, connector } of await core.catalog.upstreams()) {
        held.set(`connector:${id}`, connector.certificates?.() ?? []);
      }
      return held;
    },
  };
}

export async function openBroker(config: Config, surroundings: Surroundings): Promise<Broker> {
  const closers: Closers = [];
  const close = (): void => closers.splice(0).forEach((closer) => closer());
  try {
    return { ...(await assemble(config, surroundings, closers)), close };
  } catch (error) {
    close();
    throw error;
  }
}
