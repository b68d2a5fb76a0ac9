import { MAX_DEPTH, type Span, TOO_DEEP } from '../read/tree.ts';
import { oneOf } from '../suggest.ts';
import { type Action, splitTemplate, TemplateError, type Text } from './actions.ts';
import { FUNCTIONS, type TemplateFunction, type Value } from './functions.ts';

export type Expression =
  | { kind: 'literal'; value: Value }
  | { kind: 'variable'; name: string }
  | { kind: 'call'; function: TemplateFunction; args: [Expression, ...Expression[]] };

interface Branch {
  from: number;
  /** Left out for `else`. */
  condition?: Expression;
  body: Node[];
}

export type Node =
  Text | ({ kind: 'output'; expression: Expression } & Span) | { kind: 'if'; branches: Branch[] };

const KEYWORDS = new Set(['range', 'with', 'define', 'template', 'block', 'break', 'continue']);
const SUPPORTED = oneOf(['.Env.NAME', 'if', ...FUNCTIONS.flatMap(({ names }) => names.slice(0, 1))]);

function unsupported(word: string): Error {
  if (/^[-\d]/.test(word)) return new Error('Go would rewrite this number; put it in double quotes');
  if (/^\.env\.\w+$/i.test(word))
    return new Error(`${word} is in the wrong case; write .Env.${word.slice(5)}`);
  if (/^\.(?:Values|Release|Chart)\./.test(word))
    return new Error(`${word} belongs to a Helm template; render the file with Helm first`);
  const what = KEYWORDS.has(word)
    ? 'action'
    : word[0] === '.'
      ? 'field'
      : word[0] === '$'
        ? 'variable'
        : 'function';
  const name = word.slice(0, 60);
  return new Error(
    `the template ${what} ${name} is not supported; use ${SUPPORTED}, or render the file with gomplate first`,
  );
}

function stringOf(token: string): string {
  if (token.startsWith('`')) return token.slice(1, -1);
  try {
    return JSON.parse(token.replaceAll('\t', '\\t')) as string;
  } catch {
    throw new Error('a text in this action has an escape that is not known; put the text in `backquotes`');
  }
}

const functionNamed = (word = ''): TemplateFunction | undefined =>
  FUNCTIONS.find(({ names }) => names.includes(word));

const MALFORMED = 'the parts of this action do not fit together; check its brackets and pipes';

/** These three take their tokens off the front of the list. */
function operand(tokens: string[]): Expression {
  const token = tokens.shift() ?? ')';
  if (token === '(') {
    const inner = pipeline(tokens);
    if (tokens.shift() === ')') return inner;
  }
  if (/^["`]/.test(token)) return { kind: 'literal', value: { text: stringOf(token) } };
  if (/^(?:true|false|0|-?[1-9]\d{0,15})$/.test(token))
    return { kind: 'literal', value: { text: token, isZero: token === 'false' || token === '0' } };
  if (/^\.Env\.\w+$/.test(token)) return { kind: 'variable', name: token.slice(5) };
  if (functionNamed(token)) throw new Error(`${token} is an argument here; put it and its own in ( )`);
  throw /^[()|:=]/.test(token) ? new Error(MALFORMED) : unsupported(token);
}

function command(tokens: string[], piped?: Expression): Expression {
  const called = functionNamed(tokens[0]);
  if (!called) {
    const value = operand(tokens);
    if (piped) throw new Error(MALFORMED);
    return value;
  }
  const name = tokens.shift();
  const args: Expression[] = [];
  while (!['|', ')', undefined].includes(tokens[0])) args.push(operand(tokens));
  const [first, ...rest] = piped ? [...args, piped] : args;
  const [least, most] = called.arity;
  if (!first || rest.length + 1 < least || rest.length + 1 > most)
    throw new Error(`${name} has the wrong number of arguments; write ${called.usage}`);
  return { kind: 'call', function: called, args: [first, ...rest] };
}

function pipeline(tokens: string[]): Expression {
  let result = command(tokens);
  while (tokens[0] === '|') {
    tokens.shift();
    result = command(tokens, result);
  }
  return result;
}

/** Builds the tree, and goes on after a mistake, so that one run names every function that is missing. */
class TemplateParser {
  readonly nodes: Node[] = [];
  readonly errors: TemplateError[] = [];
  /** The branches of each `if` that has had no `end` yet. */
  readonly open: Branch[][] = [];

  add(part: Text | Action): void {
    const body = this.open.at(-1)?.at(-1)?.body ?? this.nodes;
    if (part.kind === 'text') return void body.push(part);
    const { from, to, tokens } = part;
    const [word, ...rest] = tokens;
    if (word === undefined) return;
    if (word === 'end') {
      if (!this.open.pop() || rest.length > 0)
        throw new TemplateError(from, 'this end closes no if; remove it');
    } else if (word === 'else') {
      this.#addElse(from, rest);
    } else if (word === 'if' || KEYWORDS.has(word)) {
      if (this.open.length === MAX_DEPTH) throw new TemplateError(from, TOO_DEEP);
      const branches = [{ from, condition: this.#expression(from, word === 'if' ? rest : tokens), body: [] }];
      body.push({ kind: 'if', branches });
      if (!/^(?:template|break|continue)$/.test(word)) this.open.push(branches);
    } else {
      body.push({ kind: 'output', expression: this.#expression(from, tokens), from, to });
    }
  }

  #addElse(from: number, tokens: string[]): void {
    const branches = this.open.at(-1);
    if (!branches?.at(-1)?.condition || (tokens.length > 0 && tokens[0] !== 'if'))
      throw new TemplateError(
        from,
        'this else does not fit; write if, any number of else if, one else, and end',
      );
    const condition = tokens.length > 0 ? this.#expression(from, tokens.slice(1)) : undefined;
    branches.push({ from, condition, body: [] });
  }

  #expression(from: number, tokens: string[]): Expression {
    try {
      const expression = pipeline(tokens);
      if (tokens.length > 0) throw new Error(MALFORMED);
      return expression;
    } catch (error) {
      this.errors.push(new TemplateError(from, (error as Error).message));
      return { kind: 'literal', value: { text: '' } };
    }
  }
}

export function parseTemplate(source: string): { nodes: Node[]; errors: TemplateError[] } {
  const parser = new TemplateParser();
  try {
    for (const part of splitTemplate(source)) parser.add(part);
    const [unclosed] = parser.open.at(-1) ?? [];
    if (unclosed) throw new TemplateError(unclosed.from, 'this if has no end; add {{ end }}');
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    parser.errors.push(error);
  }
  return parser;
}
