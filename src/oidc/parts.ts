import type { Core } from '../core.ts';
import type { DeviceRequests } from './device/requests.ts';
import type { Signer } from './keys/signer.ts';
import type { Offer } from './capabilities.ts';
import type { Gate } from './provider/gate.ts';
import type { Tokens } from './tokens.ts';

/** What the endpoints are handed. */
export interface Parts extends Core {
  offer: Offer;
  gate: Gate;
  signer: Signer;
  tokens: Tokens;
  devices: DeviceRequests;
}
