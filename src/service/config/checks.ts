import { accountProblems, localIdProblems, seedPathsOf } from '../../accounts/config-checks.ts';
import {
  connectorFacts,
  connectorProblems,
  dexFailureSwitchProblems,
  duplicateConnectorProblems,
  redirectProblems,
} from '../../catalog/config-checks.ts';
import type { HasFailed, Problem } from '../../config/finding.ts';
import { authenticatorProblems } from '../../factors/config-checks.ts';
import { grpcProblems } from '../../grpc/config-checks.ts';
import { unusedSessionKeyProblems } from '../../login/config.ts';
import { pkceProblems, responseTypeProblems } from '../../oidc/config.ts';
import { duplicateRuleProblems } from '../../policy/config.ts';
import { groupRuleProblems } from '../../policy/group-checks.ts';
import { closedAppProblems, escapingLabelProblems, labelProblems } from '../../policy/label-checks.ts';
import { forgottenKeyProblems } from '../../saml-idp/config.ts';
import { isKnownToForget, storageProblems } from '../../store/config-checks.ts';
import { profilerProblems } from '../../telemetry/config.ts';
import { frontendProblems, httpsProblems, missingAddressProblems } from '../../web/config-checks.ts';
import {
  clientNameProblems,
  connectorNameProblems,
  duplicateAppProblems,
  groupSourcesOf,
  openExchangeProblems,
  sharedAddressProblems,
} from './cross-checks.ts';
import type { UnparsedConfig } from './unparsed.ts';
import { appsOf } from './unparsed.ts';
import type { Config } from './schema.ts';

/** Every check between keys. Findings at one place in the file are shown in this order. */
export function* problemsOf(
  unparsed: UnparsedConfig,
  config: Config | undefined,
  env: NodeJS.ProcessEnv,
  hasFailed: HasFailed,
  withoutAddress = false,
): Generator<Problem> {
  const { connectors, staticClients, accessRules, staticPasswords, enablePasswordDB, storage } = unparsed;
  const apps = appsOf(unparsed);
  const facts = connectorFacts(connectors, config?.connectors);

  yield* duplicateAppProblems(unparsed);
  yield* duplicateConnectorProblems(connectors);
  yield* duplicateRuleProblems(accessRules);
  if (enablePasswordDB) yield* localIdProblems(connectors);
  yield* connectorNameProblems(unparsed, facts, env, hasFailed);
  yield* clientNameProblems(unparsed, facts, hasFailed);

  yield* connectorProblems(connectors, facts, unparsed.issuer, hasFailed);
  yield* redirectProblems(staticClients);
  yield* responseTypeProblems(unparsed.oauth2);

  const ownGroups = new Set(staticClients.flatMap((client) => client.clientCredentialsClaims.groups));
  yield* groupRuleProblems(accessRules, apps, groupSourcesOf(unparsed, facts), ownGroups);
  yield* labelProblems(accessRules, apps);
  yield* escapingLabelProblems(accessRules, apps);
  yield* closedAppProblems(accessRules, apps, hasFailed);
  yield* openExchangeProblems(unparsed, facts);

  if (!withoutAddress) yield* missingAddressProblems(unparsed.web, hasFailed);
  yield* sharedAddressProblems(unparsed);
  yield* httpsProblems(unparsed.web);
  yield* grpcProblems(unparsed.grpc);

  yield* accountProblems(staticPasswords, enablePasswordDB);
  const demanded = accessRules.some(({ requireMFA }) => requireMFA);
  yield* authenticatorProblems(unparsed.mfa, { apps, demanded, seedPaths: seedPathsOf(staticPasswords) });

  // What Dex acts on and Narthex does not.
  yield* profilerProblems(unparsed.telemetry);
  yield* pkceProblems(unparsed.oauth2);
  yield* frontendProblems(unparsed.frontend, env);
  yield* dexFailureSwitchProblems(env);

  if (!unparsed.sessions) yield* unusedSessionKeyProblems(staticClients);
  yield* storageProblems(storage, env, hasFailed);
  if (isKnownToForget(storage, hasFailed))
    yield* forgottenKeyProblems(unparsed.samlProvider, unparsed.samlApps);
}
