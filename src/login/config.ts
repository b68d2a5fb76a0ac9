import { z } from 'zod';
import { duration, flag, text } from '../../connectors/kit/fields.ts';
import type { Client } from '../catalog/client-config.ts';
import { dexSwitch } from '../config/dex-switches.ts';
import type { Problem } from '../config/finding.ts';
import { warning } from '../config/finding.ts';
import type { RawKeys } from '../config/raw-keys.ts';

export const lifetime = (): z.ZodType<number, string> =>
  duration().refine((ms) => ms >= 1000, 'this lifetime is under a second; write at least 1s');

/** They hold for SAML apps too, but stand under `oauth2`, where Dex has them. */
export const journeyKeys = {
  skipApprovalScreen: flag().describe('Does not ask people to approve what an app will see.'),
  alwaysShowLoginScreen: flag().describe('Shows the chooser even when there is one connector.'),
};

export type JourneyConfig = z.output<z.ZodObject<typeof journeyKeys>>;

/** `expiry.authRequests` */
export const loginLifetime = lifetime().prefault('24h').describe('How long a person has to finish a login.');

export const sessionsSection = z
  .object({
    cookieName: text()
      .regex(/^[\w.-]+$/, 'this is not a cookie name; use letters, digits, dots, dashes and underscores')
      .default('dex_session')
      .describe('The name of the session cookie.'),
    absoluteLifetime: lifetime().prefault('24h').describe('A session ends this long after it began.'),
    validIfNotUsedFor: lifetime().prefault('1h').describe('A session ends after this long without a login.'),
    rememberMeCheckedByDefault: flag(true).describe(
      'Read for Dex configs; there is no such box, and the cookie lasts as long as the session.',
    ),
    cookieEncryptionKey: z
      .string()
      .meta({ secret: true })
      .optional()
      .describe('Read for Dex configs; the cookie is a random value with nothing to encrypt.'),
    ssoSharedWithDefault: z
      .enum(['none', 'all'])
      .default('none')
      .describe('Which apps may share the session of an app that has no ssoSharedWith.'),
  })
  .optional()
  .describe('Turns on browser sessions: single sign-on between apps, and logout.');

export type SessionsConfig = NonNullable<z.output<typeof sessionsSection>>;

export function applySessionDefaults(data: { sessions?: RawKeys }, env: NodeJS.ProcessEnv): void {
  if (dexSwitch(env, 'DEX_SESSIONS_ENABLED')) data.sessions = { ...data.sessions };
}

/** For a config without `sessions`. */
export function* unusedSessionKeyProblems(staticClients: Client[]): Generator<Problem> {
  for (const [index, client] of staticClients.entries()) {
    const used = {
      postLogoutRedirectURIs: client.postLogoutRedirectURIs.length > 0,
      refreshTokenLifetime: client.refreshTokenLifetime === 'session',
      ssoSharedWith: Boolean(client.ssoSharedWith?.length),
    };
    for (const [key, isUsed] of Object.entries(used)) {
      if (isUsed)
        yield warning(
          ['staticClients', index, key],
          'this does nothing without sessions; add sessions: {}, or remove it',
        );
    }
  }
}
