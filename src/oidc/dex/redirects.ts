import type { Provider } from 'oidc-provider';
import type { Client } from '../../catalog/client-config.ts';
import { clientOf, currentContext } from '../provider/request.ts';

/** In place of a redirect, a page shows the code. */
export const OUT_OF_BAND = 'urn:ietf:wg:oauth:2.0:oob';

const DEVICE_CALLBACK = '/device/callback';

// Matched as text, so that no two URL parsers can disagree about the host.
const LOOPBACK = /^http:\/\/(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d{1,5})?([/?][^#\\\s]*)?$/i;

/** Dex's rule for command-line tools: listing any URI ends it. */
const isOpenToLoopback = (client: Client): boolean => client.public && client.redirectURIs.length === 0;

const LOOPBACK_PORT = /^(http:\/\/(?:127\.0\.0\.1|\[::1\]|localhost))(?::\d{1,5})?(?=[/?]|$)/;

/** RFC 8252, 7.3: a native app listens on whatever port is free. `localhost` with a port is a web app's, and stays exact. */
function differsOnlyInPort(listed: string, uri: string): boolean {
  const portless = (text: string): string => text.replace(LOOPBACK_PORT, '$1');
  return !listed.startsWith('http://localhost:') && portless(listed) === portless(uri);
}

/** `listed` is one of the client's lists of addresses. */
export function isListed(client: Client, listed: string[], uri: string): boolean {
  return (
    listed.includes(uri) ||
    (client.public && URL.canParse(uri) && listed.some((one) => differsOnlyInPort(one, uri)))
  );
}

export function redirectAllowed(client: Client, uri: string): boolean {
  if (!URL.canParse(uri)) return false;
  return isOpenToLoopback(client)
    ? uri === OUT_OF_BAND || LOOPBACK.test(uri)
    : isListed(client, client.redirectURIs, uri);
}

/** The provider's own rule knows no client that may use any loopback path, and no listed `http` address beside one. */
export function matchRedirectsAsDex(provider: Provider): void {
  provider.Client.prototype.redirectUriAllowed = (uri) => redirectAllowed(clientOf(currentContext()), uri);
}

/** In Dex, a client opts in to the device flow by listing this callback, with or without the issuer in front. */
export function deviceFlowAllowed(client: Client, issuer: string): boolean {
  const full = new URL(issuer.replace(/\/+$/, '') + DEVICE_CALLBACK);
  const forms = [DEVICE_CALLBACK, full.pathname, full.href];
  return isOpenToLoopback(client) || client.redirectURIs.some((uri) => forms.includes(uri));
}

/** Leaves the registered text as it is, its own query included. */
export function withQuery(uri: string, fields: Record<string, string>): string {
  const query = new URLSearchParams(fields).toString().replaceAll('+', '%20');
  return query ? `${uri}${uri.includes('?') ? '&' : '?'}${query}` : uri;
}
