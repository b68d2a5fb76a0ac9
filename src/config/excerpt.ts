import type { Position } from './finding.ts';
import type { Span } from './read/tree.ts';
import type { Source } from './source.ts';

const BEFORE = 60;
const AFTER = 100;
const MASK = '…';

/** Up to the first colon, a line holds only a key. This is all that is sure in a file that does not parse. */
const LEADING_KEY = /^[ \t\u00a0]*(?:-[ \t]+)*"?[A-Za-z][\w-]{0,30}"?:(?=\s|$)/gm;

export interface Excerpt {
  text: string;
  /** Where in `text` the finding points, from 0. */
  caret: number;
}

/** Keeps the YAML punctuation at each end. A comment goes too, since old secrets are left in comments. */
function masked(text: string): string {
  const [start = ''] = /^(?:[\s:,[\]{}]|-(?=\s))*/.exec(text) ?? [];
  if (start === text) return text;
  const [end = ''] = /,? *$/.exec(text) ?? [];
  return text[start.length] === '#' ? start : start + MASK + end;
}

/** Shows lines of a source. Whatever is not known to be harmless is masked, so a misspelt key leaks nothing. */
export function excerptsOf(source: Source): (position: Position) => Excerpt | undefined {
  const { text, reading } = source;
  const read = new Uint8Array((reading.rendering ?? source).text.length);
  const mark = (spans: Iterable<Span>, value: number): void => {
    for (const { from, to } of new Set(spans)) read.fill(value, from, to);
  };
  mark(reading.harmless, 1);
  mark(reading.secret, 0);
  const shown = reading.rendering?.templateMarks(read) ?? read;
  if (source.data === undefined) {
    for (const { index, 0: key } of text.matchAll(LEADING_KEY)) shown.fill(1, index, index + key.length);
  }

  const render = (from: number, to: number): string => {
    let result = '';
    for (let start = from, end = from; start < to; start = end) {
      while (end < to && shown[end] === shown[start]) end++;
      result += shown[start] ? text.slice(start, end) : masked(text.slice(start, end));
    }
    return result.replaceAll('\t', '→');
  };

  return ({ line, column }) => {
    const offset = source.offsetAt({ line, column });
    const from = offset - Math.min(column - 1, BEFORE);
    const [rest = ''] = text.slice(offset, offset + AFTER).split('\n');
    const lead = column - 1 > BEFORE ? MASK : '';
    const whole = (lead + render(from, offset + rest.length)).trimEnd();
    return whole
      ? { text: whole, caret: Math.min((lead + render(from, offset)).length, whole.length - 1) }
      : undefined;
  };
}
