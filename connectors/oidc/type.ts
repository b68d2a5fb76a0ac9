import type { ConnectorFacts, ConnectorType } from '../connector.ts';
import { clearTextWarnings, skipVerifyWarnings } from '../kit/warnings.ts';
import { ANY_AUDIENCE, audiencesOf, type OidcConfig, oidcSchema } from './schema.ts';

function warningsOf(config: OidcConfig): ConnectorFacts['warnings'] {
  const warnings = skipVerifyWarnings(config.insecureSkipVerify, 'rootCAs');
  if (config.insecureSkipNonce) {
    const message =
      'only PKCE now ties a code to its login; remove this unless the provider never returns a nonce';
    warnings.push({ path: ['insecureSkipNonce'], message });
  }
  warnings.push(...clearTextWarnings('issuer', config.issuer));
  if (config.issuer.includes('/.well-known/')) {
    const message = 'this is the discovery document, not the issuer; remove /.well-known and what follows';
    warnings.push({ path: ['issuer'], message });
  }
  if (audiencesOf(config).length === 0) {
    const what = 'without a clientID this connector serves only token exchange, and it takes no token yet';
    const fix = "list the tokens' aud in exchangeAudiences, or to sign people in, add clientID";
    warnings.push({ path: [], message: `${what}; ${fix}${config.redirectURI ? '' : ' and redirectURI'}` });
  }
  if (config.clientID && !config.redirectURI) {
    const message =
      'without a redirectURI this connector serves only token exchange; add it to sign people in';
    warnings.push({ path: [], message });
  }
  if (config.exchangeAudiences.includes(ANY_AUDIENCE)) {
    const message = "any app at the provider can exchange its users' tokens here; list the audiences instead";
    warnings.push({ path: ['exchangeAudiences'], message });
  }
  if (!config.insecureEnableGroups) {
    const message = 'this has no effect while groups are not read; set insecureEnableGroups: true';
    if (config.claimMapping.groups) warnings.push({ path: ['claimMapping', 'groups'], message });
    if (config.graph) warnings.push({ path: ['graph'], message });
  }
  return warnings;
}

export const oidc: ConnectorType<OidcConfig> = {
  schema: oidcSchema,
  facts: (config) => ({
    redirectURI: config.redirectURI,
    exchangesOnly: !config.clientID && config.exchangeAudiences.length > 0,
    deliversGroups: config.insecureEnableGroups || config.claimModifications.newGroupFromClaims.length > 0,
    groupsKey: 'insecureEnableGroups',
    warnings: warningsOf(config),
  }),
  async open(config, context) {
    const { OidcConnector } = await import('./connector.ts');
    return new OidcConnector(config, context);
  },
};
