import type { Json } from '../../../connectors/services.ts';
import { quote } from '../../policy/quote.ts';
import type { LoadedConfig } from '../../service/config/load.ts';
import type { Applicant, Reason } from '../../policy/decision.ts';
import { doubtAboutEmail } from '../../policy/email.ts';
import { effectiveGroups } from '../../policy/groups.ts';
import { Hints } from '../../policy/hints.ts';
import { claimLines, verdictLines } from '../../telemetry/field-lines.ts';
import { outcomeFor } from './dry-run.ts';
import type { TargetApp } from './targets.ts';

interface ExplainedRule {
  file?: string;
  line?: number;
  outcome: Reason['outcome'];
  text: string;
  hints: string[];
}

/** The shape that `explain --json` prints. */
export interface Explanation {
  allowed: boolean;
  cause?: string;
  message?: string;
  app: string;
  protocol: TargetApp['protocol'];
  connector: string;
  user: {
    id: string;
    email?: string;
    /** As rules see it: verified upstream, and within the connector's `emailDomains`. */
    emailVerified: boolean;
    groups: string[];
    upstream: Record<string, Json>;
  };
  roles: string[];
  rules: ExplainedRule[];
  claims?: Record<string, Json>;
}

export function explain(
  source: LoadedConfig,
  target: TargetApp,
  applicant: Applicant,
  scope?: string,
): Explanation {
  const { decision, issued } = outcomeFor(source.config, target, applicant, scope);
  const hints = new Hints(applicant);
  const { userId: id, email, upstream } = applicant.identity;
  const emailVerified = doubtAboutEmail(applicant.connector, applicant.identity) === undefined;
  const groups = [...effectiveGroups(applicant)];
  return {
    allowed: decision.allowed,
    ...(!decision.allowed && { cause: decision.code, message: decision.message }),
    app: target.app.id,
    protocol: target.protocol,
    connector: applicant.connector.id,
    user: { id, email, emailVerified, groups, upstream },
    roles: decision.allowed ? decision.roles : [],
    rules: decision.reasons.map((reason) => {
      const { rule, outcome, text } = reason;
      const path = rule && (rule.within === 'app' ? [...target.path, ...rule.path] : rule.path);
      const line = path && source.positionOf(path)?.line;
      return {
        ...(line !== undefined && { file: source.file, line }),
        outcome,
        text,
        hints: hints.about(reason),
      };
    }),
    claims: issued,
  };
}

const OUTCOME_WORDS = { matched: 'matched', not_matched: 'no match', failed: 'FAILED' };
const MAX_LISTED = 50;

export function formatRules(rules: ExplainedRule[]): string[] {
  const places = rules.map(({ file, line }) => (file === undefined ? '' : `${file}:${line}`));
  const width = places.reduce((widest, place) => Math.max(widest, place.length), 0);
  const told = new Set<string>();
  const isNew = (hint: string): boolean => !told.has(hint) && Boolean(told.add(hint));
  return rules.flatMap(({ outcome, text, hints }, index) => [
    `  ${(places[index] ?? '').padEnd(width)}  ${OUTCOME_WORDS[outcome].padEnd(8)}  ${text}`,
    ...hints.filter(isNew).map((hint) => `${' '.repeat(width + 14)}hint: ${hint}`),
  ]);
}

export function formatExplanation(explanation: Explanation): string[] {
  const { user, rules, claims } = explanation;
  const verdict = explanation.allowed
    ? [`ALLOWED into ${quote(explanation.app)}${rolesIn(explanation)}`]
    : verdictLines(`REFUSED by ${quote(explanation.app)} (${explanation.cause})`, explanation.message ?? '');
  const email =
    user.email && `${quote(user.email)} (${user.emailVerified ? 'verified' : 'not trusted by rules'})`;
  const heading = explanation.protocol === 'saml' ? 'Assertion' : 'Claims';
  return [
    ...verdict,
    '',
    'User',
    `  id        ${quote(user.id)} of connector ${quote(explanation.connector)}`,
    `  email     ${email ?? 'none'}`,
    `  groups    ${listOf(user.groups)}`,
    `  upstream  ${listOf(Object.keys(user.upstream))}`,
    '',
    'Rules',
    ...(rules.length > 0 ? formatRules(rules) : ['  none; this app admits everyone who signs in']),
    ...(claims ? ['', heading, ...claimLines(claims, '  ')] : []),
  ];
}

const rolesIn = ({ roles }: Explanation): string => (roles.length > 0 ? ` as ${roles.join(', ')}` : '');

function listOf(names: string[]): string {
  const rest = names.length > MAX_LISTED ? ` and ${names.length - MAX_LISTED} more (see --json)` : '';
  return names.length === 0 ? 'none' : names.slice(0, MAX_LISTED).map(quote).join(', ') + rest;
}
