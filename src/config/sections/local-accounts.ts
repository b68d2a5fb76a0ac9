import { z } from 'zod';
import { certificates, flag, list, secret, text } from '../../../connectors/kit/fields.ts';
import { connectorTypes } from '../../catalog/connector-types.ts';
import { DEFAULT_UPSTREAM_METHODS } from '../../policy/second-factor.ts';
import { hashProblem } from '../../accounts/bcrypt-hash.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';

export const MAX_LOGIN_LENGTH = 320;

/** Apps show a seed in groups, in lower case or padded. */
export const bareSeed = (seed: string): string => seed.replace(/[\s=-]/g, '').toUpperCase();

// Dex reads an empty string as "not set".
const optionalText = (description: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().describe(description);

export const passwordSchema = z.object({
  email: text().trim().min(1).max(MAX_LOGIN_LENGTH).describe('What the person signs in with, in any case.'),
  hash: secret()
    .superRefine((hash, context) => {
      const message = hashProblem(hash);
      if (message) context.addIssue({ code: 'custom', message });
    })
    .describe('The bcrypt hash of the password, or base64 of it. Its cost must be 10 to 16.'),
  userID: optionalText('The lasting id from which sub is made. By default, the email in lower case.'),
  username: optionalText('The claim name.'),
  name: optionalText('The claim name, in place of username.'),
  preferredUsername: optionalText('The claim preferred_username.'),
  emailVerified: flag(true).describe('The claim email_verified. Codes are mailed only if it is true.'),
  groups: list(text()).describe("The account's groups."),
  totpSecret: secret()
    .refine((seed) => /^[A-Z2-7]{16,128}$/.test(bareSeed(seed)), {
      message: 'this is not a TOTP seed; give 16 to 128 base32 characters: head -c 20 /dev/urandom | base32',
    })
    .optional()
    .describe('A base32 seed for TOTP authenticators. With it, the account is never offered enrolment.'),
});

export type LocalAccount = z.output<typeof passwordSchema>;

const smtpSchema = z
  .object({
    host: text().describe("The SMTP server's name or address."),
    port: z.int().min(1).max(65_535).default(587).describe("The SMTP server's port."),
    tls: z
      .enum(['starttls', 'implicit', 'none'])
      .optional()
      .describe('How the connection is encrypted. By default implicit on port 465, and otherwise starttls.'),
    rootCAs: list(certificates()).describe("CAs to trust besides the system's."),
    username: text().optional().describe('The login at the SMTP server.'),
    password: secret().optional().describe('The password at the SMTP server.'),
    from: text()
      .regex(/^[^\r\n]*@[^\r\n]*$/, 'this is not a sender; write it like "Sign-in <sso@example.com>"')
      .describe('The sender: an address, or a name and <address>.'),
  })
  .refine(({ username, password }) => (username === undefined) === (password === undefined), {
    message: 'an SMTP login needs both username and password; add the missing one',
  });

export type SmtpConfig = z.output<typeof smtpSchema>;

const authenticatorKeys = {
  id: text().describe('What defaultMFAChain and mfaChain call it. Enrolments are stored under it.'),
  connectorTypes: list(z.enum([LOCAL_CONNECTOR, ...Object.keys(connectorTypes)])).describe(
    'Only for people who come through a connector of these types; empty for all.',
  ),
};

const authenticatorSchema = z.discriminatedUnion('type', [
  z.object({
    ...authenticatorKeys,
    type: z.literal('TOTP').describe('Codes from an authenticator app.'),
    config: z
      .object({ issuer: optionalText("The label in the app. By default, the issuer's host.") })
      .prefault({})
      .describe('Settings of a TOTP authenticator.'),
  }),
  z.object({
    ...authenticatorKeys,
    type: z.literal('Email').describe("Codes mailed to the person's verified address."),
    config: smtpSchema.describe('The SMTP server that sends the codes.'),
  }),
]);

export type Authenticator = z.output<typeof authenticatorSchema>;

export const localAccountKeys = {
  enablePasswordDB: flag().describe('Adds the connector "local", for staticPasswords and gRPC passwords.'),
  staticPasswords: list(passwordSchema).describe('Accounts that sign in with a password kept here.'),
  mfa: z
    .object({
      authenticators: list(authenticatorSchema).describe('The second factors that Narthex can ask for.'),
      defaultMFAChain: list(text()).describe('Authenticators to pass, in order, for apps with no mfaChain.'),
      upstreamMethods: z
        .array(text())
        .default([...DEFAULT_UPSTREAM_METHODS])
        .describe('The amr, acr and AuthnContextClassRef values by which an upstream meets requireMFA.'),
    })
    .prefault({})
    .describe('Second factors.'),
};
