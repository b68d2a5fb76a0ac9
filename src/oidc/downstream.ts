import type { Client } from '../catalog/client-config.ts';
import type { Downstream } from '../login/downstream.ts';
import { staleLogin } from '../login/pending-login.ts';
import { errorReply, successReply } from './authorization-reply.ts';
import type { Authorization } from './authorization-reply.ts';
import { sendLogoutToken } from './back-channel-logout.ts';
import { connectDevice } from './device/approval.ts';
import { redirectAllowed } from './dex/redirects.ts';
import { peersOf } from './dex/scopes.ts';
import type { Parts } from './parts.ts';

/** A browser is sent back to its app; a device, named by its row, polls for the outcome. */
export type LoginRequest = Authorization | { device: string };

/** The journey's way back to OIDC clients. */
export function oidcDownstream(parts: Parts): Downstream<LoginRequest, Client> {
  return {
    findApp: (id) => parts.catalog.client(id),

    async findPeers(app, request) {
      const asked = 'device' in request ? (await parts.devices.waiting(request.device))?.value : request;
      // A device that no longer waits gets nothing.
      return peersOf(parts.catalog, app, asked?.scopes ?? []);
    },

    async issue(login) {
      const { app, request } = login;
      if ('device' in request) return connectDevice(parts, request.device, login);
      if (!redirectAllowed(app, request.redirectUri))
        throw staleLogin('the redirect URI was removed during the login');
      return successReply(parts, { ...login, request });
    },

    async wasCollected(grantId) {
      const code = (await parts.grants.table.get(grantId))?.code;
      return !code || code.redeemed === true;
    },

    async refusal({ app, request, failure, reference }) {
      if (!('device' in request)) {
        const isAllowed = redirectAllowed(app, request.redirectUri);
        return isAllowed ? errorReply(parts.config.issuer, request, failure, reference) : undefined;
      }
      // After an outage the person may enter the code again.
      if (failure.kind === 'refused') await parts.devices.settle(request.device, 'denied');
      return undefined;
    },

    notifyLogout: (logout) => sendLogoutToken(parts, logout),
  };
}
