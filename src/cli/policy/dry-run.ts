import { Failure } from '../../../connectors/failure.ts';
import type { Json } from '../../../connectors/services.ts';
import type { Config } from '../../service/config/schema.ts';
import { userClaims } from '../../oidc/claims.ts';
import { decide } from '../../policy/decide.ts';
import type { Allowed, Applicant, Refused } from '../../policy/decision.ts';
import { assertedTo } from '../../saml-idp/attributes.ts';
import type { TargetApp } from './targets.ts';

export const DEFAULT_SCOPE = 'openid profile email groups';

type Outcome =
  | { decision: Allowed; issued: Record<string, Json> }
  /** A SAML app has causes of its own, such as an address that may not be its NameID. */
  | { decision: Omit<Refused, 'code'> & { code: string }; issued?: undefined };

/** The decision and what the app would be told, made by the code that makes the real ones. */
export function outcomeFor(
  config: Config,
  target: TargetApp,
  applicant: Applicant,
  scope = DEFAULT_SCOPE,
): Outcome {
  const decision = decide(applicant, target.app, config);
  if (!decision.allowed) return { decision };
  if (target.protocol === 'oidc') {
    const { identity, connector } = applicant;
    const scopes = scope.split(/[\s,]+/);
    return { decision, issued: userClaims({ identity, connectorId: connector.id, decision, scopes }) };
  }
  try {
    if (config.samlProvider?.enabled === false) {
      throw new Failure('refused', 'saml_disabled', 'samlProvider.enabled is false');
    }
    return { decision, issued: assertedTo({ app: target.app, applicant, decision, policy: config }) };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const { code, message } = error;
    return { decision: { allowed: false, code, message, reasons: decision.reasons } };
  }
}

/** The decision alone. Only a SAML app can still refuse over what it would be told. */
export function decisionFor(config: Config, target: TargetApp, applicant: Applicant): Outcome['decision'] {
  return target.protocol === 'oidc'
    ? decide(applicant, target.app, config)
    : outcomeFor(config, target, applicant).decision;
}
