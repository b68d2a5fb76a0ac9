import * as openid from 'openid-client';
import { LATE_MS } from './token-claims.ts';

/** The credentials are added as a request is sent, since a secret may have to be tried in two places. */
const addedOnSending: openid.ClientAuth = () => undefined;

/** Cheap, so each call makes its own from the current discovery document. */
export function configurationOf(server: openid.ServerMetadata, clientID: string): openid.Configuration {
  const client = { [openid.clockTolerance]: LATE_MS / 1000 };
  const configuration = new openid.Configuration(server, clientID, client, addedOnSending);
  // The config may name an http:// provider, and `narthex check` warns of it.
  openid.allowInsecureRequests(configuration);
  // Our HTTP client has its own time limit.
  configuration.timeout = 0;
  return configuration;
}
