import type { Catalog } from '../../catalog/catalog.ts';
import type { DeviceRequests } from '../device/requests.ts';
import { invalidGrant } from '../refusals.ts';
import type { Credentials } from './client-authentication.ts';

/**
 * In Dex, a poll needs no credentials: the client gave them for the device code. The provider demands them,
 * so it is given those of the code's client. Any that the poll brings must be right.
 */
export async function pollingCredentials(
  { devices, catalog }: { devices: DeviceRequests; catalog: Catalog },
  given: Credentials,
  deviceCode: string | null,
): Promise<Credentials> {
  if (given.secret || !deviceCode) return given;
  const clientId = (await devices.ofDeviceCode(deviceCode))?.value.clientId;
  if (!clientId) throw invalidGrant('device_code_unknown', 'no such device code, or it was used');
  if (given.id && given.id !== clientId) return given;
  const client = await catalog.client(clientId);
  return { id: clientId, secret: client?.secret ?? '', client };
}
