import type { Context } from 'koa';
import type { Catalog } from '../../catalog/catalog.ts';
import { DEVICE_GRANT } from '../../catalog/grant-types.ts';
import { ownerTag } from '../../login/authentication.ts';
import type { BrowserBinding } from '../../login/browser-binding.ts';
import type { Journey } from '../../login/journey.ts';
import type { Sessions } from '../../login/sessions.ts';
import { cheapCounters } from '../../store/frugal.ts';
import type { Store } from '../../store/store.ts';
import { readParams } from '../../web/body.ts';
import { subscriberOf } from '../../web/client-address.ts';
import type { Pages } from '../../web/pages.ts';
import type { PublicUrl } from '../../web/public-url.ts';
import { stateOf } from '../../web/request-state.ts';
import { PATHS } from '../capabilities.ts';
import { showConnected } from '../device/approval.ts';
import { keyOf } from '../device/requests.ts';
import type { DeviceRequests } from '../device/requests.ts';
import type { LoginRequest } from '../downstream.ts';
import { hasFormToken, protectedForm } from '../form-token.ts';

const MAX_WRONG_CODES = 30;
const WRONG_CODES_WINDOW_MS = 60_000;
const MAX_TYPED_LENGTH = 32;

const typedCode = (params: URLSearchParams): string =>
  (params.get('user_code') ?? '').slice(0, MAX_TYPED_LENGTH);

interface Parts {
  skipApprovalScreen: boolean;
  devices: DeviceRequests;
  catalog: Catalog;
  journey: Journey;
  sessions: Sessions | undefined;
  browsers: BrowserBinding;
  store: Store;
  pages: Pages;
  url: PublicUrl;
}

/** Where a person types a device's code, which begins the journey. */
export class DevicePage {
  constructor(private readonly parts: Parts) {}

  async show(ctx: Context): Promise<void> {
    this.#form(ctx, typedCode(await readParams(ctx)));
  }

  async accept(ctx: Context): Promise<void> {
    const { skipApprovalScreen, store, devices, catalog, journey, sessions, browsers, pages } = this.parts;
    const params = await readParams(ctx);
    const userCode = typedCode(params);
    // Another site could post its own code, and a silent login would then hand it the visitor's tokens.
    if (!hasFormToken(browsers, ctx, params)) return this.#form(ctx, userCode);

    const counter = `device-codes:${subscriberOf(stateOf(ctx).clientAddress)}`;
    if ((await cheapCounters(store).increment(counter, 1, WRONG_CODES_WINDOW_MS)).count > MAX_WRONG_CODES) {
      return this.#form(ctx, userCode, { text: 'Too many wrong codes. Try again in a minute.', status: 429 });
    }
    const key = keyOf(userCode);
    const row = await devices.waiting(key);
    const app = row && (await catalog.client(row.value.clientId));
    if (!row || !app) {
      // With a session, the first of two clicks may have connected the device without a page.
      const person = (await sessions?.ofBrowser(ctx))?.authentication;
      if (person && (await devices.isJustConnected(key, ownerTag(person)))) return showConnected(pages, ctx);
      const text = 'That code is wrong or has expired. Check it, or start again on your device.';
      return this.#form(ctx, userCode, { text, status: 400 });
    }
    await cheapCounters(store).increment(counter, -1, WRONG_CODES_WINDOW_MS);

    const { scopes } = row.value;
    await journey.start(ctx, {
      protocol: 'oidc',
      app,
      request: { device: row.key } satisfies LoginRequest,
      options: {
        grantType: DEVICE_GRANT,
        groups: scopes.includes('groups'),
        offline: scopes.includes('offline_access'),
        // Only this page names the app, and an earlier approval was for another device (RFC 8628, 5.4).
        approval: { scopes, force: !skipApprovalScreen },
      },
    });
  }

  #form(ctx: Context, userCode: string, problem?: { text: string; status: number }): void {
    const { browsers, pages, url } = this.parts;
    const form = protectedForm(browsers, ctx, url(PATHS.deviceForm));
    pages.show(ctx, 'device', { form, userCode, problem: problem?.text }, problem?.status);
  }
}
