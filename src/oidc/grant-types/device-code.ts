import type { Context } from 'koa';
import type { AdapterPayload } from 'oidc-provider';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Admission } from '../../login/admission.ts';
import { HttpFailure, oauthFailure } from '../../web/http-failure.ts';
import { sourceOf, traceOf } from '../../web/request-state.ts';
import { DEVICE_GRANT } from '../../catalog/grant-types.ts';
import type { DeviceRequests } from '../device/requests.ts';
import { checkDeviceVerifier, deviceChallenge } from '../dex/device-pkce.ts';
import { deviceFlowAllowed } from '../dex/redirects.ts';
import { accessRequestOf, checkLoginScopes } from '../dex/scopes.ts';
import type { Grants } from '../grants.ts';
import type { Issuance } from '../issuance.ts';
import { grantSource } from '../provider/adapters/grants.ts';
import { clientOf, currentContext, paramsOf, providerRequestOf } from '../provider/request.ts';
import { spendProof } from '../provider/spend-proof.ts';
import { denyingAccess, invalidGrant } from '../refusals.ts';
import { seconds } from '../seconds.ts';
import type { FirstTokens } from './first-tokens.ts';

const MAX_NONCE_LENGTH = 512;

interface Parts {
  issuer: string;
  devices: DeviceRequests;
  grants: Grants;
  catalog: Catalog;
  admission: Admission;
  firstTokens: FirstTokens;
}

/** The provider's adapter for device codes (RFC 8628), and the decision when a poll collects the tokens. */
export class DeviceCodes {
  constructor(private readonly parts: Parts) {}

  async upsert(deviceCode: string): Promise<void> {
    const { issuer, catalog, devices } = this.parts;
    const ctx = currentContext();
    const client = clientOf(ctx);
    if (!deviceFlowAllowed(client, issuer)) {
      const advice = "The device flow needs /device/callback in the client's redirectURIs.";
      throw oauthFailure('unauthorized_client', advice);
    }
    const challenge = deviceChallenge(ctx.oidc.body);
    const { nonce, scope } = paramsOf(ctx);
    if (nonce && nonce.length > MAX_NONCE_LENGTH) {
      throw oauthFailure('invalid_request', `The nonce is over ${MAX_NONCE_LENGTH} characters.`);
    }
    const scopes = await checkLoginScopes(catalog, client, scope);
    await devices.create(deviceCode, {
      source: sourceOf(ctx),
      clientId: client.id,
      scopes,
      nonce,
      challenge,
    });
  }

  async find(deviceCode: string): Promise<AdapterPayload | undefined> {
    const { devices, grants } = this.parts;
    const ctx = currentContext();
    await spendProof(ctx);
    const request = await devices.ofDeviceCode(deviceCode);
    if (!request) return undefined;
    const { clientId, challenge, expiresAt, outcome } = request.value;
    const denied = (errorDescription: string): AdapterPayload => ({
      clientId,
      error: 'access_denied',
      errorDescription,
    });
    if (clientId !== clientOf(ctx).id) return { clientId };
    if (outcome === 'denied') return denied('The sign-in was refused.');
    if (devices.hasExpired(request.value)) return { clientId, exp: seconds(expiresAt) };
    if (!outcome) {
      if (!(await devices.isPolledTooOften(request.key))) return { clientId };
      const advice = 'Poll less often.';
      throw new HttpFailure(400, 'slow_down', advice, { error: 'slow_down', advice, routine: true });
    }
    checkDeviceVerifier(ctx.oidc.body, challenge);
    const row = await grants.table.find(outcome.grantId);
    providerRequestOf(ctx).row = row;
    return row ? grantSource(row.value) : denied('The sign-in was revoked.');
  }

  async admit(ctx: Context): Promise<Issuance> {
    const { catalog, admission, firstTokens } = this.parts;
    const client = clientOf(ctx);
    const { row } = providerRequestOf(ctx);
    const authentication = row?.value.authentication;
    // A grant that was collected has either lost its authentication or gained a refresh token.
    if (!row || !authentication || row.value.chain) {
      throw invalidGrant('device_code_unknown', 'no such device code, or it was used');
    }
    const { value: grant, version } = row;
    const access = await accessRequestOf(catalog, client, grant.scopes, DEVICE_GRANT);
    const decision = await denyingAccess(400, () =>
      admission.admit(access, authentication, traceOf(ctx), 'token'),
    );
    return firstTokens.issuance({ client, grant, version, authentication, decision });
  }
}
