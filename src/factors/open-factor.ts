import type { Clock, Logger } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import type { Pages } from '../web/pages.ts';
import type { Authenticator } from './config.ts';
import { EmailFactor } from './email-factor.ts';
import type { SecondFactor } from './second-factor.ts';
import type { ConfiguredSeed } from './totp-factor.ts';
import { TotpFactor } from './totp-factor.ts';

interface Parts {
  issuer: string;
  /** The name on every page. */
  siteName: string;
  configuredSeed: ConfiguredSeed;
  store: Store;
  pages: Pages;
  log: Logger;
  now: Clock;
}

export function openFactor({ id, type, config }: Authenticator, parts: Parts): SecondFactor {
  const { issuer, siteName, configuredSeed, store, pages, log, now } = parts;
  if (type === 'Email') return new EmailFactor({ issuer, siteName, store, pages, now }, id, config);
  const label = config.issuer || new URL(issuer).hostname;
  return new TotpFactor({ configuredSeed, store, pages, log, now }, id, label);
}
