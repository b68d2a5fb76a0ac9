import { z } from 'zod';
import { duration, flag, text } from '../../connectors/kit/fields.ts';
import { DEFAULT_GRANTS, grantType } from '../catalog/grant-types.ts';
import { dexSwitch } from '../config/dex-switches.ts';
import type { Problem } from '../config/finding.ts';
import { warning } from '../config/finding.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import type { RawKeys } from '../config/raw-keys.ts';
import { dropEmptyLists } from '../config/raw-keys.ts';
import { journeyKeys, lifetime, loginLifetime } from '../login/config.ts';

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

/** Dex starts with these, but looks up each word of a request by itself, so none of them ever matches. */
const IDLE_RESPONSE_TYPES = ['code id_token', 'code token', 'id_token token', 'code id_token token'] as const;

export const oauth2Section = z
  .object({
    responseTypes: listOr(z.enum(['code', 'id_token', 'token', ...IDLE_RESPONSE_TYPES]), ['code']).describe(
      'What /auth may answer with. id_token and token turn on the implicit and hybrid flows. As in Dex, an entry of several words has no effect.',
    ),
    grantTypes: listOr(grantType, [...DEFAULT_GRANTS]).describe(
      'The grants that clients may use. client_credentials works only when it is listed.',
    ),
    ...journeyKeys,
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
    authRequests: loginLifetime,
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

export const signerTraits: KeyTraits = { expandedByDex: [/^signer\.config(?:$|[.[])/] };

/** The sections that OIDC goes by. */
export interface OidcConfig {
  issuer: string;
  oauth2: z.output<typeof oauth2Section>;
  expiry: z.output<typeof expirySection>;
  signer: z.output<typeof signerSection>;
}

/** The file wins over Dex's variable. */
export function applyOauth2Defaults(data: { oauth2?: RawKeys }, env: NodeJS.ProcessEnv): void {
  dropEmptyLists(data.oauth2, ['responseTypes', 'grantTypes']);
  if (dexSwitch(env, 'DEX_CLIENT_CREDENTIAL_GRANT_ENABLED_BY_DEFAULT')) {
    data.oauth2 = { grantTypes: [...DEFAULT_GRANTS, 'client_credentials'], ...data.oauth2 };
  }
}

export function* responseTypeProblems({ responseTypes }: OidcConfig['oauth2']): Generator<Problem> {
  const listed = new Set<string>(responseTypes);
  for (const [index, type] of responseTypes.entries()) {
    if (!IDLE_RESPONSE_TYPES.some((idle) => idle === type)) continue;
    const lacking = type.split(' ').filter((word) => !listed.has(word));
    const fix =
      lacking.length > 0
        ? `to allow "${type}", add ${lacking.map((word) => `an entry ${word}`).join(' and ')}`
        : `remove it, since the other entries allow "${type}"`;
    yield warning(
      ['oauth2', 'responseTypes', index],
      `as in Dex, an entry of several words has no effect; ${fix}`,
    );
  }
}

export function* pkceProblems(oauth2: OidcConfig['oauth2']): Generator<Problem> {
  if (oauth2.pkce.codeChallengeMethodsSupported.includes('plain')) {
    yield warning(
      ['oauth2', 'pkce', 'codeChallengeMethodsSupported'],
      'plain is never offered; remove it, and move apps to S256',
    );
  }
}
