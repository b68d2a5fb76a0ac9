import type { Span } from '../read/tree.ts';

const MAX_ACTIONS = 100_000;
const MAX_TOKENS = 100;

export class TemplateError extends Error {
  constructor(
    readonly offset: number,
    message: string,
  ) {
    super(message);
  }
}

/** Text that is copied as it stands. */
export interface Text extends Span {
  kind: 'text';
}

/** What stands between `{{` and `}}`. A comment has no tokens. */
export interface Action extends Span {
  kind: 'action';
  tokens: string[];
}

const isSpace = (character = ''): boolean => /[ \t\n]/.test(character);

/** Where a text in quotes ends. A pattern would run out of stack on a long one. */
function endOfString(source: string, start: number): number | undefined {
  const quote = source[start];
  for (let at = start + 1; at < source.length; at++) {
    if (source[at] === quote) return at + 1;
    if (quote === '`') continue;
    if (source[at] === '\n') break;
    if (source[at] === '\\') at++;
  }
  return undefined;
}

function readComment(source: string, from: number, start: number): Action {
  const end = source.indexOf('*/', start + 2);
  const [close] = /^\*\/(?:\s-)?\}\}/.exec(source.slice(end, end + 6)) ?? [];
  if (end < 0 || !close) throw new TemplateError(from, 'this comment is not closed; end it with */}}');
  return { kind: 'action', tokens: [], from, to: end + close.length };
}

function readAction(source: string, from: number, start: number): Action {
  const next = /\s*(?:((?<=\s)-\}\}|\}\})|(["`])|([()|]|:?=|-?[\w.$]+))/y;
  const tokens: string[] = [];
  for (next.lastIndex = start; tokens.length <= MAX_TOKENS;) {
    const [, close, quote, word] = next.exec(source) ?? [];
    const at = next.lastIndex;
    if (close && tokens.length === 0) throw new TemplateError(from, 'this action is empty; remove it');
    if (close) return { kind: 'action', tokens, from, to: at };
    const end = quote ? endOfString(source, at - 1) : word && at;
    if (!end) {
      const fix =
        'close it with }}, put text in plain double quotes, and write {{ "{{" }} for the braces themselves';
      throw new TemplateError(from, `this template action cannot be read; ${fix}`);
    }
    tokens.push(word ?? source.slice(at - 1, end));
    next.lastIndex = end;
  }
  throw new TemplateError(from, `this action has more than ${MAX_TOKENS} parts; shorten it`);
}

/** Cuts a Go template into text and actions, and drops the white space that a trim marker asks for. */
export function* splitTemplate(source: string): Generator<Text | Action> {
  for (let from = 0, count = 0; ; count++) {
    const open = source.indexOf('{{', from);
    const trims = open >= 0 && source[open + 2] === '-' && isSpace(source[open + 3]);
    let to = open < 0 ? source.length : open;
    if (trims) while (to > from && isSpace(source[to - 1])) to--;
    if (to > from) yield { kind: 'text', from, to };
    if (open < 0) return;
    if (count === MAX_ACTIONS)
      throw new TemplateError(open, 'the template has more than 100,000 actions; shorten it');

    const start = open + (trims ? 4 : 2);
    const action = (source.startsWith('/*', start) ? readComment : readAction)(source, open, start);
    yield action;
    from = action.to;
    if (source[from - 3] === '-') while (isSpace(source[from])) from++;
  }
}
