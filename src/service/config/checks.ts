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
import { pkceProblems } from '../../oidc/config.ts';
import { duplicateRuleProblems } from '../../policy/config.ts';
import { groupRuleProblems } from '../../policy/group-checks.ts';
import { closedAppProblems, escapingLabelProblems, labelProblems } from '../../policy/label-checks.ts';
import { forgottenKeyProblems } from '../../saml-idp/config.ts';
import { isKnownToForget, storageProblems } from '../../store/config-checks.ts';
import { profilerProblems } from '../../telemetry/config.ts';
import {
  dexTemplateProblems,
  httpsProblems,
  logoProblems,
  missingAddressProblems,
} from '../../web/config-checks.ts';
import {
  clientNameProblems,
  connectorNameProblems,
  duplicateAppProblems,
  groupSourcesOf,
  sharedAddressProblems,
} from './cross-checks.ts';
import type { Draft } from './draft.ts';
import { appsOf } from './draft.ts';
import type { Config } from './schema.ts';

/** Every check between keys. Findings at one place in the file are shown in this order. */
export function* problemsOf(
  draft: Draft,
  config: Config | undefined,
  env: NodeJS.ProcessEnv,
  hasFailed: HasFailed,
): Generator<Problem> {
  const { connectors, staticClients, accessRules, staticPasswords, enablePasswordDB, storage } = draft;
  const apps = appsOf(draft);
  const facts = connectorFacts(connectors, config?.connectors);

  yield* duplicateAppProblems(draft);
  yield* duplicateConnectorProblems(connectors);
  yield* duplicateRuleProblems(accessRules);
  if (enablePasswordDB) yield* localIdProblems(connectors);
  yield* connectorNameProblems(draft, env, hasFailed);
  yield* clientNameProblems(draft, facts, hasFailed);

  yield* connectorProblems(connectors, facts, draft.issuer, hasFailed);
  yield* redirectProblems(staticClients);

  const ownGroups = new Set(staticClients.flatMap((client) => client.clientCredentialsClaims.groups));
  yield* groupRuleProblems(accessRules, apps, groupSourcesOf(draft, facts), ownGroups);
  yield* labelProblems(accessRules, apps);
  yield* escapingLabelProblems(accessRules, apps);
  yield* closedAppProblems(accessRules, apps, hasFailed);

  yield* missingAddressProblems(draft.web, hasFailed);
  yield* sharedAddressProblems(draft);
  yield* httpsProblems(draft.web);
  yield* grpcProblems(draft.grpc);

  yield* accountProblems(staticPasswords, enablePasswordDB);
  const demanded = accessRules.some(({ requireMFA }) => requireMFA);
  yield* authenticatorProblems(draft.mfa, { apps, demanded, seedPaths: seedPathsOf(staticPasswords) });

  // What Dex acts on and Narthex does not.
  yield* profilerProblems(draft.telemetry);
  yield* pkceProblems(draft.oauth2);
  yield* dexTemplateProblems(draft.frontend, env);
  yield* dexFailureSwitchProblems(env);

  if (!draft.sessions) yield* unusedSessionKeyProblems(staticClients);
  yield* storageProblems(storage, env, hasFailed);
  yield* logoProblems(draft.frontend);
  if (isKnownToForget(storage, hasFailed)) yield* forgottenKeyProblems(draft.samlProvider, draft.samlApps);
}
