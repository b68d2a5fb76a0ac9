import type { Clock, Logger } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import type { OidcConfig } from './config.ts';

/** What the parts below the endpoints are handed. */
export interface Foundation {
  config: OidcConfig;
  store: Store;
  log: Logger;
  now: Clock;
}
