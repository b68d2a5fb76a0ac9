import { randomUUID } from 'node:crypto';
import type { HttpClientFactory } from '../../connectors/services.ts';
import type { Client } from '../catalog/client-config.ts';
import { encodeSubject } from '../directory/subject.ts';
import type { Logout } from '../login/downstream.ts';
import type { MountedProvider } from './provider/mount.ts';

/** OpenID Connect Back-Channel Logout 1.0. Without `sid`, the token asks the app to end all of the person's sessions. */
export async function sendLogoutToken(
  { provider, http }: { provider: MountedProvider; http: HttpClientFactory },
  logout: Logout<Client>,
): Promise<void> {
  const { app, sessionId } = logout;
  if (!app.backchannelLogoutURI) return;
  const { Client, IdToken } = await provider.current();
  const token = new IdToken({}, { client: await Client.find(app.id) });
  token.set('sub', encodeSubject(logout));
  token.set('sid', sessionId);
  token.set('jti', randomUUID());
  token.set('events', { 'http://schemas.openid.net/event/backchannel-logout': {} });
  const { status } = await http()(app.backchannelLogoutURI, {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: new URLSearchParams({ logout_token: await token.issue({ use: 'logout' }) }).toString(),
  });
  if (status !== 200 && status !== 204)
    throw new Error(`backchannelLogoutURI answered with status ${status}`);
}
