import { z } from 'zod';
import { flag, list, secret, text } from '../../connectors/kit/fields.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { hashProblem } from './bcrypt-hash.ts';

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

export const localAccountKeys = {
  enablePasswordDB: flag().describe('Adds the connector "local", for staticPasswords and gRPC passwords.'),
  staticPasswords: list(passwordSchema).describe('Accounts that sign in with a password kept here.'),
};

export const accountTraits: KeyTraits = {
  neverBlank: ['staticPasswords[].totpSecret'],
  guardKeys: ['totpSecret'],
  advice: [
    ['staticPasswords[].password', 'give hash, made with "narthex users hash-password"'],
    ['staticPasswords[].id', 'an account calls it userID, and a new one changes its sub'],
  ],
  variableKeys: [['staticPasswords[].hash', 'hashFromEnv']],
};
