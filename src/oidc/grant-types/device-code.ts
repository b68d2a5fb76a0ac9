import { DEVICE_GRANT } from '../../catalog/grant-types.ts';
import { HttpFailure } from '../../web/http-failure.ts';
import { traceOf } from '../../web/request-state.ts';
import { POLL_SECONDS } from '../endpoints/device-authorization.ts';
import type { Credentials } from '../dex/client-authentication.ts';
import { accessRequestOf } from '../dex/scopes.ts';
import type { Parts } from '../parts.ts';
import { checkVerifier } from '../dex/device-pkce.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { denyingAccess, invalidGrant, required } from '../refusals.ts';
import type { TokenReply } from '../token-reader.ts';
import { firstTokens } from './first-tokens.ts';

/** A second less than the interval, so that jitter earns no `slow_down`. */
const POLL_WINDOW_MS = (POLL_SECONDS - 1) * 1000;

const unknownCode = (): Error => invalidGrant('device_code_unknown', 'no such device code, or it was used');

const notYet = (error: string, advice: string): HttpFailure =>
  new HttpFailure(400, error, advice, { error, advice, routine: true });

/** As in Dex, a poll needs no credentials: the client gave them for the device code. Any that it gives must be right. */
export async function pollingCredentials(
  { devices, catalog }: Parts,
  given: Credentials,
  deviceCode: string | null,
): Promise<Credentials> {
  if (given.secret || !deviceCode) return given;
  const clientId = (await devices.ofDeviceCode(deviceCode))?.value.clientId;
  if (!clientId) throw unknownCode();
  if (given.id && given.id !== clientId) return given;
  const client = await catalog.client(clientId);
  return { id: clientId, secret: client?.secret ?? '', client };
}

export async function redeemDeviceCode(parts: Parts, request: ClientRequest): Promise<TokenReply> {
  const { devices, grants, store, admission, catalog, now } = parts;
  const { ctx, client, params } = request;
  const row = await devices.ofDeviceCode(required(params, 'device_code'));
  if (!row) throw unknownCode();
  const { clientId, scopes, challenge, expiresAt, outcome } = row.value;
  if (clientId !== client.id) throw invalidGrant('wrong_client', 'the device code belongs to another client');
  if (outcome === 'denied') throw notYet('access_denied', 'The sign-in was refused.');
  if (expiresAt <= now()) throw notYet('expired_token', 'The device code has expired; start again.');
  if (!outcome) {
    const { count } = await store.increment(`device-polls:${row.key}`, 1, POLL_WINDOW_MS);
    if (count > 1) throw notYet('slow_down', 'Poll less often.');
    throw notYet('authorization_pending', 'No one has signed in yet.');
  }
  checkVerifier(challenge, params.code_verifier);
  const access = await accessRequestOf(catalog, client, scopes, DEVICE_GRANT);

  const stored = await grants.table.find(outcome.grantId);
  if (!stored) throw notYet('access_denied', 'The sign-in was revoked.');
  const { value: grant, version } = stored;
  const { authentication } = grant;
  // A grant that was collected has either lost its authentication or gained a refresh token.
  if (!authentication || grant.chain) throw unknownCode();
  const decision = await denyingAccess(400, () =>
    admission.admit(access, authentication, traceOf(ctx), 'token'),
  );
  return firstTokens(parts, request, { grant, version, authentication, decision });
}
