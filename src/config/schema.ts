import { z } from 'zod';
import { httpUrl, list } from '../../connectors/kit/fields.ts';
import { frontendSection, loggerSection } from './sections/appearance.ts';
import { clientSchema } from '../catalog/client-config.ts';
import { connectorSchema } from '../catalog/connector-config.ts';
import { grpcSection, telemetrySection, webSection } from './sections/listeners.ts';
import { localAccountKeys } from './sections/local-accounts.ts';
import { expirySection, oauth2Section, sessionsSection, signerSection } from './sections/oauth.ts';
import { accessRulesSection } from '../policy/config.ts';
import { samlProviderKeys } from '../saml-idp/config.ts';
import { storageSection } from '../store/config.ts';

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
  ...samlProviderKeys,
});

export type Config = z.output<typeof configSchema>;
