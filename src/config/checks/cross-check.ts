import { readCertificates } from '../../../connectors/kit/certificates.ts';
import type { ConnectorFacts } from '../../../connectors/connector.ts';
import { connectorTypes } from '../../catalog/connector-types.ts';
import { expiryNotice } from '../../../connectors/kit/saml/expiry.ts';
import { keyOf, type Problem } from '../finding.ts';
import type { Reading } from '../read/reading.ts';
import type { Config } from '../schema.ts';
import { accountProblems, authenticatorProblems } from './accounts.ts';
import { type Draft, type Evidence, warning } from './draft.ts';
import { closedAppProblems, escapingLabelProblems, labelProblems } from './labels.ts';
import { listenerProblems } from './listeners.ts';
import { clientNameProblems, connectorNameProblems, duplicateProblems } from './names.ts';
import { groupRuleProblems } from './rules.ts';
import {
  connectorProblems,
  ignoredSettings,
  otherSettings,
  redirectProblems,
  sessionSettings,
  storageProblems,
} from './settings.ts';

const CHECKS = [
  duplicateProblems,
  connectorNameProblems,
  clientNameProblems,
  connectorProblems,
  redirectProblems,
  groupRuleProblems,
  labelProblems,
  escapingLabelProblems,
  closedAppProblems,
  listenerProblems,
  accountProblems,
  authenticatorProblems,
  ignoredSettings,
  sessionSettings,
  storageProblems,
  otherSettings,
];

function factsOf(draft: Draft, config: Config | undefined): (ConnectorFacts | undefined)[] {
  return draft.connectors.map((entry, index) => {
    const type = connectorTypes[entry.type];
    const parsed =
      config?.connectors[index]?.config ?? type?.schema.safeParse(entry.config, { jitless: true }).data;
    return parsed === undefined ? undefined : type?.facts(parsed);
  });
}

/** For the certificates that their own section has said nothing about. */
function* expiryWarnings(reading: Reading): Generator<Problem> {
  const reported = new Set(reading.problems.map(({ path }) => keyOf(path)));
  for (const { path, source } of reading.certificates) {
    if (reported.has(keyOf(path)) || reading.hasFailed(path)) continue;
    const notice = readCertificates(source)
      .map((one) => expiryNotice(one, Date.now()))
      .find(Boolean);
    if (notice) yield warning(path, `${notice}; replace it`);
  }
}

/** The checks between keys. They run beside the other mistakes, but say nothing of a value that has one. */
export function crossCheck(
  draft: Draft,
  config: Config | undefined,
  env: NodeJS.ProcessEnv,
  reading: Reading,
): void {
  const evidence: Evidence = {
    draft,
    facts: factsOf(draft, config),
    env,
    hasFailed: (path) => reading.hasFailed(path),
  };
  for (const check of CHECKS) {
    for (const problem of check(evidence))
      if (!reading.hasFailed(problem.path)) reading.problems.push(problem);
  }
  reading.problems.push(...expiryWarnings(reading));
}
