import { z } from 'zod';
import { httpUrl, list } from '../../../connectors/kit/fields.ts';
import { accountTraits, localAccountKeys } from '../../accounts/config.ts';
import { clientSchema, clientTraits } from '../../catalog/client-config.ts';
import { connectorSchema, connectorTraits } from '../../catalog/connector-config.ts';
import { KeyRules } from '../../config/key-rules.ts';
import type { KeyTraits } from '../../config/key-rules.ts';
import { mfaSection, mfaTraits } from '../../factors/config.ts';
import { grpcSection, grpcTraits } from '../../grpc/config.ts';
import { sessionsSection } from '../../login/config.ts';
import { expirySection, oauth2Section, signerSection, signerTraits } from '../../oidc/config.ts';
import { accessRulesSection, appPolicyTraits, policyTraits } from '../../policy/config.ts';
import { samlProviderKeys } from '../../saml-idp/config.ts';
import { storageSection, storageTraits } from '../../store/config.ts';
import { loggerSection, loggerTraits, telemetrySection } from '../../telemetry/config.ts';
import { frontendSection, frontendTraits, webSection } from '../../web/config.ts';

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

/** What people take for a config file. */
const otherFiles: KeyTraits = {
  advice: [
    ['config', "if these are Helm's values, give only what stands under config"],
    ['apiversion', 'if this is a Kubernetes object, give only the file that it holds'],
    ['tests', 'test cases go in a file of their own, as in narthex test CONFIG CASES'],
  ],
};

export const keyRules = new KeyRules(
  storageTraits,
  loggerTraits,
  grpcTraits,
  frontendTraits,
  signerTraits,
  clientTraits,
  connectorTraits,
  policyTraits,
  appPolicyTraits('staticClients'),
  appPolicyTraits('samlApps'),
  accountTraits,
  mfaTraits,
  otherFiles,
);
