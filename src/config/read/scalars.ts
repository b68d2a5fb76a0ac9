import { nameOf, type Path, patternOf } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import type { Shape } from '../shape.ts';
import { closest, oneOf } from '../suggest.ts';
import type { Scalar } from './tree.ts';

const TRUE = /^(?:true|yes|y|on)$/i;
const FALSE = /^(?:false|no|n|off)$/i;
const NUMBER = /^[-+]?\d+(?:\.\d+)?$/;

const CAPITAL_PLACEHOLDER = /(?<!\?P?)<[A-Z][A-Z\d_ -]{1,60}>/;
const ANY_PLACEHOLDER = /<[A-Za-z][\w -]{2,60}>/;

function placeholderIn(text: string, secret: boolean): string | undefined {
  const found = ANY_PLACEHOLDER.exec(text)?.[0];
  if (found === text && /^<[A-Z\d]+>$|[-_ ]/.test(text)) return found;
  if (secret || text.includes('</')) return undefined;
  return CAPITAL_PLACEHOLDER.exec(text)?.[0] ?? (/^https?:\/\/[^?]*$/.test(text) ? found : undefined);
}

/** What is wrong with a value as it was typed, whatever its key takes. */
export function typingSlip(
  { text, folded }: Scalar,
  path: Path,
  secret: boolean,
  rules: KeyRules,
): string | undefined {
  const placeholder = placeholderIn(text, secret);
  if (placeholder) return `the placeholder ${placeholder} is still here; replace it with your value`;
  const inList = typeof path.at(-1) === 'number';
  if ((folded && inList) || (rules.holdsWords(path) && text.includes(' - '))) {
    const joined = secret ? 'one value' : `the one value "${text}"`;
    return `the indentation folds this list into ${joined}; start every - in the same column`;
  }
  if (/^[“‘].*[”’]$/.test(text)) return 'curly quotes become part of the value; use straight quotes';
  return undefined;
}

/** A group's name that no IdP would send, so that a rule about it would never hold. */
export function oddGroupName(text: string): { sure: boolean; message: string } | undefined {
  if (/[\p{Cc}\u2028\u2029]/u.test(text)) {
    const fix = "a backslash in double quotes makes one, so write 'CORP\\name' in single quotes";
    return { sure: true, message: `this group holds a control character or a line end; ${fix}` };
  }
  const message = 'this group starts or ends with a space, and groups are matched exactly; remove it';
  return /^ | $/.test(text) ? { sure: false, message } : undefined;
}

function matchChoice(text: string, values: string[]): string | undefined {
  return values.find((value) => value.toLowerCase() === text.toLowerCase());
}

function choiceAdvice(text: string, values: string[]): string {
  const meant = closest(text, values);
  return meant ? `did you mean "${meant}"?` : `use ${oneOf(values.filter(Boolean))}`;
}

/** Undefined if the text is not of this shape. */
export function scalarAs(shape: Shape, text: string): string | number | boolean | undefined {
  switch (shape.kind) {
    case 'text':
      return text;
    case 'boolean':
      return TRUE.test(text) || (FALSE.test(text) ? false : undefined);
    case 'number':
      return NUMBER.test(text) ? Number(text) : undefined;
    case 'choice':
      return matchChoice(text, shape.values);
    case 'union':
      return shape.options.map((option) => scalarAs(option, text)).find((value) => value !== undefined);
    default:
      return undefined;
  }
}

export const emptyValue = (name: string): string => `${name} is empty; give it a value, or remove it`;

/** Says what the key takes, when it was given something else. */
export function mismatch(shape: Shape, path: Path, text?: string): string {
  const name = nameOf(path);
  switch (shape.kind) {
    case 'boolean':
      return `${name} is a switch; write true or false`;
    case 'number':
      return `${name} must be a number; write digits only`;
    case 'choice':
      return text === undefined
        ? `${name} must be a single value; ${choiceAdvice('', shape.values)}`
        : `"${text}" is not supported as ${typeof path.at(-1) === 'number' ? name : patternOf(path)}; ${choiceAdvice(text, shape.values)}`;
    case 'list':
      return `${name} must be a list; start each entry with "- " on a line of its own, or write [a, b]`;
    case 'map':
    case 'object':
    case 'variants':
      return `${name} must hold keys and values; write each as "key: value", indented under it`;
    case 'union':
      return shape.options[0] ? mismatch(shape.options[0], path, text) : name;
    default:
      return `${name} must be a single value; quote it if it holds ": " or starts with [ or {`;
  }
}
