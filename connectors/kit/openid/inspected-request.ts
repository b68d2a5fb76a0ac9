import type { X509Certificate } from 'node:crypto';
import type { HttpRequest } from '../../services.ts';

export interface InspectedRequest extends HttpRequest {
  /** Makes the call on a new connection, and reports the server's verified chain, leaf first. */
  onCertificates?(this: void, chain: X509Certificate[]): void;
}
