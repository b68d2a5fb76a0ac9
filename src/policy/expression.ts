import type { z } from 'zod';
import { parsed } from '../../connectors/kit/fields.ts';
import type { Json } from '../../connectors/services.ts';
import { compile, summaryOf, type Program } from './cel.ts';
import type { UnknownClaim } from './unknown-claims.ts';
import type { Variables } from './variables.ts';

export { valueVariables } from './variables.ts';

export type Evaluation<Value> =
  { value: Value } | { error: string; missingKey?: string; unknown?: UnknownClaim };

/** CEL that was compiled and type-checked when the config loaded. */
export interface Expression<Value> {
  source: string;
  /** The connector must be asked for groups. */
  readsGroups: boolean;
  /** Never throws. */
  evaluate(variables: Variables): Evaluation<Value>;
  toJSON(): string;
}

/** A config key that holds a test, such as `when`. */
export const conditionField = (): z.ZodType<Expression<boolean>, string> =>
  parsed((source) => {
    const program = compile(source, { roles: false });
    if (program.type !== 'bool' && program.type !== 'dyn') {
      throw new Error(`this expression gives a ${program.type}; make it a test that is true or false`);
    }
    return expressionOf(source, program, toBoolean);
  });

/** A config key that computes a claim, attribute or NameID from `valueVariables`. Null means "leave it out". */
export const valueField = (): z.ZodType<Expression<Json>, string> =>
  parsed((source) => {
    const program = compile(source, { roles: true });
    if (/\b(bytes|type|User|Duration)\b/.test(program.type)) {
      throw new Error(`this expression gives a ${program.type}; make it text, a number, a list or a map`);
    }
    return expressionOf(source, program, toJson);
  });

const MAX_ERROR_LENGTH = 200;

function expressionOf<Value>(
  source: string,
  program: Program,
  convert: (result: unknown) => Value,
): Expression<Value> {
  return {
    source,
    readsGroups: program.reads.groups,
    toJSON: () => source,
    evaluate(variables) {
      const unknown = variables.unknownAmong(program.reads);
      if (unknown) return { error: unknown.text, unknown };
      try {
        return { value: convert(program.run(variables)) };
      } catch (error) {
        const summary = summaryOf(error).slice(0, MAX_ERROR_LENGTH);
        return { error: summary, missingKey: /^No such key: (.+)/.exec(summary)?.[1] };
      }
    },
  };
}

function toBoolean(result: unknown): boolean {
  if (typeof result !== 'boolean') throw new Error('the result is neither true nor false');
  return result;
}

function toJson(result: unknown): Json {
  if (result === null || typeof result === 'string' || typeof result === 'boolean') return result;
  if (typeof result === 'number' && Number.isFinite(result)) return result;
  if (typeof result === 'bigint' && Number.isSafeInteger(Number(result))) return Number(result);
  if (result instanceof Date) return result.toISOString();
  if (Array.isArray(result)) return result.map(toJson);
  if (result instanceof Map) return toJsonObject([...(result as Map<unknown, unknown>)]);
  if (typeof result === 'object') {
    if (Object.getPrototypeOf(result) === Object.prototype) return toJsonObject(Object.entries(result));
    if (isOptional(result)) return result.hasValue() ? toJson(result.value()) : null;
  }
  throw new Error('the result cannot be written as JSON');
}

function toJsonObject(entries: [unknown, unknown][]): Json {
  return Object.fromEntries(entries.map(([key, value]) => [String(key), toJson(value)]));
}

/** What `upstream.?name` gives. */
function isOptional(result: object): result is { hasValue(): boolean; value(): unknown } {
  return 'hasValue' in result && typeof result.hasValue === 'function';
}
