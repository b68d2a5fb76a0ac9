import type { Catalog } from '../catalog/catalog.ts';
import type { Client } from '../catalog/client-config.ts';
import type { Downstream, Logout } from '../login/downstream.ts';
import { staleLogin } from '../login/pending-login.ts';
import { errorReply } from './authorization-reply.ts';
import type { Authorization } from './authorization-reply.ts';
import type { DeviceApproval } from './device/approval.ts';
import type { DeviceRequests } from './device/requests.ts';
import { redirectAllowed } from './dex/redirects.ts';
import { peersOf } from './dex/scopes.ts';
import type { FrontChannel } from './grant-types/front-channel.ts';
import type { Grants } from './grants.ts';

/** A browser is sent back to its app; a device, named by its row, polls for the outcome. */
export type LoginRequest = Authorization | { device: string };

interface Parts {
  issuer: string;
  catalog: Catalog;
  grants: Grants;
  devices: DeviceRequests;
  deviceApproval: DeviceApproval;
  frontChannel: FrontChannel;
  notifyLogout(this: void, logout: Logout<Client>): Promise<void>;
}

/** The journey's way back to OIDC clients. */
export function oidcDownstream(parts: Parts): Downstream<LoginRequest, Client> {
  const { issuer, catalog, grants, devices, deviceApproval, frontChannel, notifyLogout } = parts;
  return {
    findApp: (id) => catalog.client(id),

    async findPeers(app, request) {
      const asked = 'device' in request ? (await devices.waiting(request.device))?.value : request;
      // A device that no longer waits gets nothing.
      return peersOf(catalog, app, asked?.scopes ?? []);
    },

    async issue(login, ctx) {
      const { app, request } = login;
      if ('device' in request) return deviceApproval.approve(request.device, login);
      if (!redirectAllowed(app, request.redirectUri))
        throw staleLogin('the redirect URI was removed during the login');
      return frontChannel.issue(ctx, { ...login, request });
    },

    async wasCollected(grantId) {
      const code = (await grants.table.get(grantId))?.code;
      return !code || code.redeemed === true;
    },

    async refusal({ app, request, failure, reference }) {
      if (!('device' in request)) {
        const isAllowed = redirectAllowed(app, request.redirectUri);
        return isAllowed ? errorReply(issuer, request, failure, reference) : undefined;
      }
      // After an outage the person may enter the code again.
      if (failure.kind === 'refused') await devices.settle(request.device, 'denied');
      return undefined;
    },

    notifyLogout,
  };
}
