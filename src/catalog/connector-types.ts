import type { ConnectorType } from '../../connectors/connector.ts';
import { microsoft } from '../../connectors/microsoft/type.ts';
import { oidc } from '../../connectors/oidc/type.ts';
import { saml } from '../../connectors/saml/type.ts';

/** By the `type` that a config file gives. */
export const connectorTypes: Readonly<Record<string, ConnectorType>> = {
  oidc,
  microsoft,
  saml,
  samlExperimental: saml,
};
