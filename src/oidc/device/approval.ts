import type { Clock } from '../../../connectors/services.ts';
import type { Context } from 'koa';
import type { Client } from '../../catalog/client-config.ts';
import { ownerTag } from '../../login/authentication.ts';
import type { AdmittedLogin, Issued } from '../../login/downstream.ts';
import { staleLogin } from '../../login/pending-login.ts';
import type { Pages } from '../../web/pages.ts';
import { newGrant } from '../grant.ts';
import type { Grants } from '../grants.ts';
import type { DeviceRequests } from './requests.ts';

export function showConnected(pages: Pages, ctx: Context, appName = 'the app'): void {
  pages.show(ctx, 'notice', {
    title: 'Your device is connected',
    text: `You are signed in to ${appName}. You can close this page.`,
  });
}

/** The end of a device's login. */
export class DeviceApproval {
  constructor(
    private readonly parts: { devices: DeviceRequests; grants: Grants; pages: Pages; now: Clock },
  ) {}

  /** Stores the grant for the device to collect, so that whatever revokes the person's tokens finds it too. */
  async approve(
    key: string,
    { app, authentication, sessionId }: AdmittedLogin<unknown, Client>,
  ): Promise<Issued> {
    const { devices, grants, pages, now } = this.parts;
    const owner = ownerTag(authentication);
    const request = (await devices.waiting(key))?.value;
    if (request) {
      const { scopes, nonce, expiresAt } = request;
      const grant = newGrant({ client: app, scopes, nonce, sessionId }, authentication, now());
      await grants.table.put(grant.id, { ...grant, authentication, expiresAt });
      if (!(await devices.settle(key, { grantId: grant.id, owner, at: now() })))
        await grants.revoke(grant.id);
    }
    if (!(await devices.isJustConnected(key, owner))) {
      throw staleLogin('the device code expired or was used during the login');
    }
    return {
      summary: { response_type: 'device', scopes: request?.scopes },
      respond: (ctx) => showConnected(pages, ctx, app.name),
    };
  }
}
