import { z } from 'zod';
import { duration, flag, text } from '../../../connectors/kit/fields.ts';

export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const EXCHANGE_GRANT = 'urn:ietf:params:oauth:grant-type:token-exchange';

const DEFAULT_GRANTS = [
  'authorization_code',
  'refresh_token',
  'implicit',
  'password',
  DEVICE_GRANT,
  EXCHANGE_GRANT,
] as const;

export const grantType = z.enum([...DEFAULT_GRANTS, 'client_credentials']);

export type GrantType = z.output<typeof grantType>;

export const lifetime = (): z.ZodType<number, string> =>
  duration().refine((ms) => ms >= 1000, 'this lifetime is under a second; write at least 1s');

/** As in Dex, 0 means no limit. */
const optionalLimit = duration()
  .transform((ms) => ms || undefined)
  .optional();

/** As in Dex, an empty list means the default. */
const listOr = <Item extends z.ZodType>(
  item: Item,
  fallback: z.output<Item>[],
): z.ZodDefault<z.ZodArray<Item>> =>
  z
    .array(item)
    .overwrite((items) => (items.length > 0 ? items : fallback))
    .default(fallback);

export const oauth2Section = z
  .object({
    responseTypes: listOr(z.enum(['code', 'id_token', 'token']), ['code']).describe(
      'What /auth may answer with. id_token and token turn on the implicit and hybrid flows.',
    ),
    grantTypes: listOr(grantType, [...DEFAULT_GRANTS]).describe(
      'The grants that clients may use. client_credentials works only when it is listed.',
    ),
    skipApprovalScreen: flag().describe('Does not ask people to approve what an app will see.'),
    alwaysShowLoginScreen: flag().describe('Shows the chooser even when there is one connector.'),
    passwordConnector: text().optional().describe('The id of the connector that serves the password grant.'),
    pkce: z
      .object({
        enforce: flag().describe('Refuses a request for a code that has no code_challenge.'),
        codeChallengeMethodsSupported: z
          .array(z.enum(['S256', 'plain']))
          .default(['S256'])
          .describe('Read for Dex configs; only S256 is offered.'),
      })
      .prefault({})
      .describe('Proof Key for Code Exchange.'),
  })
  .prefault({})
  .describe('What OIDC clients may ask for, and which pages people see.');

export const expirySection = z
  .object({
    idTokens: lifetime().prefault('24h').describe('How long ID and access tokens are valid.'),
    authRequests: lifetime().prefault('24h').describe('How long a person has to finish a login.'),
    deviceRequests: lifetime()
      .prefault('5m')
      .describe("How long a person has to enter a device's code and sign in."),
    signingKeys: lifetime().prefault('6h').describe('How long each key signs, unless signer says.'),
    refreshTokens: z
      .object({
        disableRotation: flag().describe('A refresh token stays the same when it is used.'),
        reuseInterval: duration()
          .prefault('5s')
          .describe('How long a spent token still gets its successor. A later use revokes the login.'),
        validIfNotUsedFor: optionalLimit.describe(
          'A token ends after this long without use. By default, never.',
        ),
        absoluteLifetime: optionalLimit.describe(
          'A token ends this long after the login. By default, never.',
        ),
      })
      .prefault({})
      .describe('The life of refresh tokens.'),
  })
  .prefault({})
  .describe('Lifetimes, as durations such as 10m or 24h.');

export const signerSection = z
  .object({
    type: z.enum(['local']).default('local').describe('Keys are made by Narthex and kept in its store.'),
    config: z
      .object({
        keysRotationPeriod: lifetime()
          .optional()
          .describe('How long each key signs. Overrides expiry.signingKeys.'),
        algorithm: z.enum(['RS256', 'ES256']).default('RS256').describe('The algorithm of new keys.'),
      })
      .prefault({})
      .describe('Settings of the signer.'),
  })
  .prefault({})
  .describe('The keys that sign tokens.');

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
