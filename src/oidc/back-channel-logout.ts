import { randomUUID } from 'node:crypto';
import type { Client } from '../catalog/client-config.ts';
import type { Logout } from '../login/downstream.ts';
import type { Parts } from './parts.ts';
import { encodeSubject } from '../directory/subject.ts';
import { seconds } from './token-reader.ts';

const LIFETIME_SECONDS = 120;

/** OpenID Connect Back-Channel Logout 1.0. Without `sid`, the token asks the app to end all of the person's sessions. */
export async function sendLogoutToken(
  { config, signer, http, now }: Parts,
  logout: Logout<Client>,
): Promise<void> {
  const { app, sessionId } = logout;
  if (!app.backchannelLogoutURI) return;
  const iat = seconds(now());
  const claims = {
    iss: config.issuer,
    sub: encodeSubject(logout),
    aud: app.id,
    iat,
    exp: iat + LIFETIME_SECONDS,
    jti: randomUUID(),
    sid: sessionId,
    events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
  };
  const { status } = await http()(app.backchannelLogoutURI, {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: new URLSearchParams({ logout_token: await signer.sign(claims, 'logout+jwt') }).toString(),
  });
  if (status !== 200 && status !== 204)
    throw new Error(`backchannelLogoutURI answered with status ${status}`);
}
