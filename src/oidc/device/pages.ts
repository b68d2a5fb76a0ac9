import type { Context } from 'koa';
import { DEVICE_GRANT } from '../../catalog/grant-types.ts';
import { ownerTag } from '../../login/authentication.ts';
import { readParams } from '../../web/body.ts';
import { subscriberOf } from '../../web/client-address.ts';
import { stateOf } from '../../web/request-state.ts';
import type { LoginRequest } from '../downstream.ts';
import { hasFormToken, protectedForm } from '../form-token.ts';
import { PATHS } from '../capabilities.ts';
import type { Parts } from '../parts.ts';
import { showConnected } from './approval.ts';
import { keyOf } from './requests.ts';

const MAX_WRONG_CODES = 30;
const WRONG_CODES_WINDOW_MS = 60_000;
const MAX_TYPED_LENGTH = 32;

const typedCode = (params: URLSearchParams): string =>
  (params.get('user_code') ?? '').slice(0, MAX_TYPED_LENGTH);

function show(
  parts: Parts,
  ctx: Context,
  userCode: string,
  problem?: { text: string; status: number },
): void {
  const form = protectedForm(parts, ctx, PATHS.deviceForm);
  parts.pages.show(ctx, 'device', { form, userCode, problem: problem?.text }, problem?.status);
}

export async function showDevicePage(parts: Parts, ctx: Context): Promise<void> {
  show(parts, ctx, typedCode(await readParams(ctx)));
}

export async function acceptUserCode(parts: Parts, ctx: Context): Promise<void> {
  const { config, store, devices, catalog, journey } = parts;
  const params = await readParams(ctx);
  const userCode = typedCode(params);
  // Another site could post its own code, and a silent login would then hand it the visitor's tokens.
  if (!hasFormToken(parts, ctx, params)) return show(parts, ctx, userCode);

  const counter = `device-codes:${subscriberOf(stateOf(ctx).clientAddress)}`;
  if ((await store.increment(counter, 1, WRONG_CODES_WINDOW_MS)).count > MAX_WRONG_CODES) {
    return show(parts, ctx, userCode, { text: 'Too many wrong codes. Try again in a minute.', status: 429 });
  }
  const key = keyOf(userCode);
  const row = await devices.waiting(key);
  const app = row && (await catalog.client(row.value.clientId));
  if (!row || !app) {
    // With a session, the first of two clicks may have connected the device without a page.
    const person = (await parts.sessions?.ofBrowser(ctx))?.authentication;
    if (person && (await devices.isJustConnected(key, ownerTag(person)))) return showConnected(parts, ctx);
    const text = 'That code is wrong or has expired. Check it, or start again on your device.';
    return show(parts, ctx, userCode, { text, status: 400 });
  }
  await store.increment(counter, -1, WRONG_CODES_WINDOW_MS);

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
      approval: { scopes, force: !config.oauth2.skipApprovalScreen },
    },
  });
}
