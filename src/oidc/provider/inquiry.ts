import type { KoaContextWithOIDC } from 'oidc-provider';
import type { Client } from '../../catalog/client-config.ts';
import { Provider } from './library.ts';

/** What passes between us and oidc-provider's hooks during one request. */
export interface Inquiry {
  /** The client that the request names, if it exists. */
  client: Client | undefined;
  source: string;
  /** Set by the hook that stands after the provider's last check. */
  accepted?: boolean;
  /** The thumbprint of the key in a valid DPoP proof. */
  proofKey?: string;
  error?: unknown;
}

export function inquiryOf(ctx: Pick<KoaContextWithOIDC, 'state'> | undefined = Provider.ctx): Inquiry {
  if (!ctx) throw new Error('oidc-provider called a hook outside a request');
  return ctx.state as Inquiry;
}
