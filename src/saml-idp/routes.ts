import type { X509Certificate } from 'node:crypto';
import type { Core } from '../core.ts';
import { memoryOf } from '../catalog/open-upstream.ts';
import type { Route } from '../web/route.ts';
import { Apps } from './apps.ts';
import { PROTOCOL, samlDownstream } from './downstream.ts';
import { loginRoutes } from './login-routes.ts';
import { logoutRoute } from './logout-route.ts';
import { metadataRoute } from './own-metadata.ts';
import { openProvider } from './provider.ts';
import { SessionIndex } from './session-index.ts';

interface SamlSide {
  routes: Route[];
  certificates(): X509Certificate[];
  close(): void;
}

/** Narthex as a SAML identity provider. */
export async function openSamlSide(core: Core): Promise<SamlSide> {
  const provider = await openProvider(core);
  const apps = new Apps(core, (appId) => memoryOf(core.store, `samlApps ${appId}`));
  const parts = { ...core, provider, apps, sessionIndex: new SessionIndex(core) };
  core.downstreams.set(PROTOCOL, samlDownstream(parts));
  return {
    routes: [metadataRoute(parts), ...loginRoutes(parts), logoutRoute(parts)],
    certificates: () => provider.certificates,
    close: () => apps.close(),
  };
}
