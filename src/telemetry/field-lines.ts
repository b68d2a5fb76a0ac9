import type { Fields, Json } from '../../connectors/services.ts';
import { quoted } from './quoted.ts';

const MAX_INLINE_LENGTH = 90;

/** The first clause after the verdict, and each further one on a line of its own. Quoted text is never split. */
export function verdictLines(verdict: string, message: string): string[] {
  const [first = '', ...more] = (message.match(/(?:"(?:[^"\\]|\\.)*"|[^;]|;(?! ))+/g) ?? []).map((clause) =>
    clause.trim(),
  );
  return [`${verdict}: ${first}`, ...more.map((clause) => `  ${clause}`)];
}

/** Names in one column and values in the next. A value may take several lines. */
export function labelledLines(entries: [string, string[]][], indent: string): string[] {
  const width = entries.reduce((widest, [name]) => Math.max(widest, name.length), 0);
  const margin = `${indent}${' '.repeat(width)}  `;
  return entries.flatMap(([name, [first = 'none', ...rest]]) => [
    `${indent}${name.padEnd(width)}  ${first}`,
    ...rest.map((line) => margin + line),
  ]);
}

/** A field a line, or, when it is too long for one, an entry a line. */
export function fieldLines(fields: Fields, indent: string): string[] {
  const entries = Object.entries(fields).filter((entry): entry is [string, Json] => entry[1] !== undefined);
  return labelledLines(
    entries.map(([name, value]) => [name, valueLines(value)]),
    indent,
  );
}

/** Like `fieldLines`, but a list keeps its brackets, since an app tells `"admin"` from `["admin"]`. */
export function claimLines(claims: Record<string, Json>, indent: string): string[] {
  const linesOf = (value: Json): string[] => {
    const json = quoted(value);
    return Array.isArray(value) || json.length <= MAX_INLINE_LENGTH ? [json] : valueLines(value);
  };
  return labelledLines(
    Object.entries(claims).map(([name, value]) => [name, linesOf(value)]),
    indent,
  );
}

export function valueLines(value: Json): string[] {
  if (typeof value !== 'object' || value === null) return [quoted(value)];
  const parts = Array.isArray(value)
    ? value.map(quoted)
    : Object.entries(value).map(([name, item]) => `${quoted(name)}: ${quoted(item)}`);
  const inline = parts.join(', ');
  return inline !== '' && inline.length <= MAX_INLINE_LENGTH ? [inline] : parts;
}
