import { instant, protocolMessage, status, tag } from '../../connectors/kit/saml/markup.ts';
import { STATUS_SUCCESS } from '../../connectors/kit/saml/names.ts';
import type { BrowserMessage } from '../../connectors/services.ts';
import type { ServiceProvider } from './apps.ts';
import { nameIdTag } from './assertion.ts';
import type { Asserted } from './attributes.ts';
import type { IncomingSaml } from './incoming-message.ts';
import type { MessageAuthor } from './identity-provider.ts';
import { STATUS } from './response.ts';

/** What an app was told, which a session keeps. */
export type LogoutState = { nameID: Asserted['nameID']; sessionIndex: string };

export const PARTIAL_LOGOUT = `${STATUS}PartialLogout`;

/** The ID of our LogoutRequest carries that of the logout, because some apps drop the RelayState. */
const REQUEST_ID_PREFIX = '_';

export function logoutIdOf(inResponseTo: string): string {
  return inResponseTo.slice(REQUEST_ID_PREFIX.length);
}

/** Undefined for an app that has no logout address. */
export function logoutRequest(
  { provider, now }: MessageAuthor,
  { profile: { entityId, logout } }: ServiceProvider,
  { nameID, sessionIndex }: LogoutState,
  logoutId: string,
): BrowserMessage | undefined {
  if (!logout) return undefined;
  const message = protocolMessage(
    'LogoutRequest',
    {
      id: REQUEST_ID_PREFIX + logoutId,
      issuer: provider.entityId,
      destination: logout.url,
      now: now(),
      // Core 3.7.3.2: it must outlast any assertion that is still on its way.
      attributes: { NotOnOrAfter: instant(now() + provider.assertionLifetime) },
    },
    nameIdTag(provider, entityId, nameID),
    tag('samlp:SessionIndex', {}, sessionIndex),
  );
  return provider.sender.logoutRequest({ message, binding: logout.binding });
}

/** Undefined for an app that has no logout address. */
export function logoutResponse(
  { provider, now }: MessageAuthor,
  { profile: { logout }, id, relayState }: IncomingSaml,
  { partial }: { partial: boolean },
): BrowserMessage | undefined {
  if (!logout) return undefined;
  const { binding, responseUrl: url } = logout;
  const message = protocolMessage(
    'LogoutResponse',
    { issuer: provider.entityId, destination: url, now: now(), attributes: { InResponseTo: id } },
    status(STATUS_SUCCESS, partial ? PARTIAL_LOGOUT : undefined),
  );
  return provider.sender.logoutResponse({ message, binding, relayState });
}
