import type { Json } from '../../connectors/services.ts';
import type { Applicant, RefusalCause, Reason } from './decision.ts';
import { valueVariables, type Expression } from './expression.ts';
import { quote } from './quote.ts';

export interface CustomClaims {
  claims: Record<string, Json>;
  objection?: RefusalCause;
  reasons: Reason[];
}

/** A failure refuses the login, because an app may read a missing claim (`read_only`, say) as permission. */
export function computeClaims(
  applicant: Applicant,
  app: { id: string; claims: Record<string, Expression<Json>> },
  roles: string[],
): CustomClaims {
  const computed: CustomClaims = { claims: {}, reasons: [] };
  const expressions = Object.entries(app.claims);
  if (expressions.length === 0) return computed;

  const variables = valueVariables(applicant, app, roles);
  for (const [name, expression] of expressions) {
    const rule: Reason['rule'] = { within: 'app', path: ['claims', name] };
    const result = expression.evaluate(variables);
    if ('error' in result) {
      const text = `claim ${quote(name)} failed (${result.error})`;
      const { unknown, missingKey } = result;
      const reason: Reason = { rule, outcome: 'failed', text, missing: { attribute: missingKey }, unknown };
      const hint = unknown ? '' : '; read a value that may be missing with .?, as in upstream.?department';
      computed.objection ??= {
        code: unknown?.code ?? 'expression_failed',
        message: text + hint,
        undecided: reason,
      };
      computed.reasons.push(reason);
    } else if (result.value === null) {
      computed.reasons.push({
        rule,
        outcome: 'not_matched',
        text: `claim ${quote(name)}: no value, left out`,
      });
    } else {
      computed.claims[name] = result.value;
      computed.reasons.push({ rule, outcome: 'matched', text: `claim ${quote(name)}: set` });
    }
  }
  return computed;
}
