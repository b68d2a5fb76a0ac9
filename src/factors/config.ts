import { z } from 'zod';
import { certificates, list, secret, text } from '../../connectors/kit/fields.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import { connectorTypes } from '../catalog/connector-types.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { DEFAULT_UPSTREAM_METHODS } from '../policy/second-factor.ts';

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
      .object({
        issuer: z.string().optional().describe("The label in the app. By default, the issuer's host."),
      })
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

export const mfaSection = z
  .object({
    authenticators: list(authenticatorSchema).describe('The second factors that Narthex can ask for.'),
    defaultMFAChain: list(text()).describe('Authenticators to pass, in order, for apps with no mfaChain.'),
    upstreamMethods: z
      .array(text())
      .default([...DEFAULT_UPSTREAM_METHODS])
      .describe('The amr, acr and AuthnContextClassRef values by which an upstream meets requireMFA.'),
  })
  .prefault({})
  .describe('Second factors.');

export type MfaConfig = z.output<typeof mfaSection>;

export const mfaTraits: KeyTraits = { closedPlaces: [/^mfa(?:$|\.)/] };
