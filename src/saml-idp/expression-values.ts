import { Failure } from '../../connectors/failure.ts';
import type { Json } from '../../connectors/services.ts';
import type { Expression } from '../policy/expression.ts';
import type { Variables } from '../policy/variables.ts';

/** A failure refuses the login, as that of a claim does. `what` names the config key. */
export function evaluate(what: string, expression: Expression<Json>, variables: Variables): Json {
  const result = expression.evaluate(variables);
  if ('value' in result) return result.value;
  const hint = 'read a value that may be missing with .?, as in upstream.?department';
  throw new Failure('refused', 'expression_failed', `${what} failed (${result.error}); ${hint}`);
}

/** A list gives one value for each item. Whatever is not text is written as JSON. */
export function textValues(value: Json | undefined): string[] {
  return [value ?? []]
    .flat()
    .filter((item) => item !== null)
    .map((item) => (typeof item === 'string' ? item : JSON.stringify(item)));
}
