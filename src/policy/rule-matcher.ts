import type { Applicant, Reason } from './decision.ts';
import type { Expression } from './expression.ts';
import { effectiveGroups } from './groups.ts';
import { quote } from './quote.ts';
import { unknownGroups } from './unknown-claims.ts';
import { conditionVariables, type Variables } from './variables.ts';

/** Whom a rule is for. Every part that is given must hold. */
export interface RuleCondition {
  /** Any one of them. */
  groups: string[] | undefined;
  connector: string | undefined;
  when: Expression<boolean> | undefined;
}

export const conditionNeedsGroups = ({ groups, when }: RuleCondition): boolean =>
  groups !== undefined || when?.readsGroups === true;

/** Says which rule a match is about. Field by field, because a spread here doubles the cost of a decision. */
export function ofRule(
  { outcome, text, missing, unknown }: Reason,
  rule: Reason['rule'],
  name: string,
): Reason {
  return { rule, outcome, text: `${name}: ${text}`, missing, unknown };
}

/** An applicant at one app, prepared so that a rule costs the same however many groups they have. */
export class RuleMatcher {
  readonly groups: ReadonlySet<string>;
  #variables: Variables | undefined;

  constructor(
    private readonly applicant: Applicant,
    private readonly app: { id: string },
  ) {
    this.groups = effectiveGroups(applicant);
  }

  match({ groups, connector, when }: RuleCondition): Reason {
    if (connector !== undefined && connector !== this.applicant.connector.id) {
      return { outcome: 'not_matched', text: `only for connector ${quote(connector)}` };
    }
    const group = groups?.find((name) => this.groups.has(name));
    if (groups && group === undefined) {
      const unknown = unknownGroups(this.applicant.identity);
      if (unknown) return { outcome: 'failed', text: unknown.text, unknown };
      const text = `not in group ${groups.map(quote).join(' or ')}`;
      return { outcome: 'not_matched', text, missing: { groups } };
    }
    const membership = group === undefined ? undefined : `in group ${quote(group)}`;
    if (!when) return { outcome: 'matched', text: membership ?? 'for everyone' };

    this.#variables ??= conditionVariables(this.applicant, this.app, [...this.groups]);
    const result = when.evaluate(this.#variables);
    if ('error' in result) {
      if (result.unknown) return { outcome: 'failed', text: result.error, unknown: result.unknown };
      const missing = { attribute: result.missingKey };
      return { outcome: 'failed', text: `"when" failed (${result.error})`, missing };
    }
    if (!result.value) return { outcome: 'not_matched', text: '"when" is false' };
    return { outcome: 'matched', text: membership ? `${membership} and "when" is true` : '"when" is true' };
  }
}
