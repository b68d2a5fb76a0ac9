import { getHeapStatistics } from 'node:v8';
import { Composer, type CST, type Document, Lexer, Parser } from 'yaml';
import { MAX_DEPTH, TOO_DEEP } from './tree.ts';

/** Each 256 MiB of heap can read about 20,000 clients. A file that fits in memory must not be refused. */
const MAX_COST = 1_200_000 * Math.max(1, Math.floor(getHeapStatistics().heap_size_limit / 2 ** 28));
const TOO_MANY =
  "the file has too many keys, values and lines for this heap; shorten it, or raise Node's --max-old-space-size";
/** Each may become a list, a pair, a document or an error, which takes the memory of several words. */
const MARK = /^(?:[[\]{},?:-]$|[&!]|---$|\.\.\.$)/;
const MARK_COST = 4;
/** The parser's stack also holds the document and the value that it is reading. */
const MAX_STACK = MAX_DEPTH + 3;

export class TooLargeError extends Error {
  constructor(
    readonly offset: number,
    message: string,
  ) {
    super(message);
  }
}

function costOf(lexeme: string): number {
  if (MARK.test(lexeme)) return MARK_COST;
  let cost = 1;
  // The same holds for each escape and each further line of one value.
  for (let at = 1; at < lexeme.length; at++)
    if (lexeme[at] === '\n' || lexeme[at] === '\\') cost += MARK_COST;
  return cost;
}

function* limitedTokens(source: string): Generator<CST.Token> {
  const parser = new Parser();
  let cost = 0;
  for (const lexeme of new Lexer().lex(source)) {
    cost += costOf(lexeme);
    if (cost > MAX_COST) throw new TooLargeError(parser.offset, TOO_MANY);
    if (parser.stack.length > MAX_STACK) throw new TooLargeError(parser.offset, TOO_DEEP);
    for (const token of parser.next(lexeme)) {
      yield token;
      // Only the first error is reported.
      if (token.type === 'error') return;
    }
  }
  yield* parser.end();
}

/** Throws a `Refusal` while it reads, since a file's syntax tree is a hundred times its size. */
export function parseDocuments(source: string): Document.Parsed[] {
  return [...new Composer({ schema: 'failsafe', uniqueKeys: false }).compose(limitedTokens(source))];
}
