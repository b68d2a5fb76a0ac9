import { z } from 'zod';
import { httpUrl, list } from '../../../connectors/kit/fields.ts';
import { localAccountKeys } from '../../accounts/config.ts';
import { clientSchema } from '../../catalog/client-config.ts';
import { connectorSchema } from '../../catalog/connector-config.ts';
import { mfaSection } from '../../factors/config.ts';
import { grpcSection } from '../../grpc/config.ts';
import { sessionsSection } from '../../login/config.ts';
import { expirySection, oauth2Section, signerSection } from '../../oidc/config.ts';
import { accessRulesSection } from '../../policy/config.ts';
import { samlProviderKeys } from '../../saml-idp/config.ts';
import { storageSection } from '../../store/config.ts';
import { loggerSection, telemetrySection } from '../../telemetry/config.ts';
import { frontendSection, webSection } from '../../web/config.ts';

export const configSchema = z.object({
  issuer: httpUrl()
    .refine((url) => !/[?#]/.test(url), 'an issuer has no query or fragment; remove it')
    .describe('The public address. Its path prefixes every route, and it is the iss of every token.'),
  storage: storageSection,
  web: webSection,
  telemetry: telemetrySection,
  grpc: grpcSection,
  logger: loggerSection,
  frontend: frontendSection,
  expiry: expirySection,
  oauth2: oauth2Section,
  signer: signerSection,
  sessions: sessionsSection,
  staticClients: list(clientSchema).describe('The apps that sign people in over OpenID Connect.'),
  connectors: list(connectorSchema).describe('The identity providers at which people sign in.'),
  accessRules: accessRulesSection,
  ...localAccountKeys,
  mfa: mfaSection,
  ...samlProviderKeys,
});

export type Config = z.output<typeof configSchema>;
