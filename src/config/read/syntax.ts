import type { ErrorCode, YAMLError } from 'yaml';
import { errorAt, type Problem } from '../finding.ts';
import { TOO_DEEP } from './tree.ts';

export const NO_BREAK_INDENT = 'a no-break space indents this line; use plain spaces';
const TAB_INDENT = 'a tab indents this line, which YAML forbids; use spaces';
const MISALIGNED =
  'this line does not line up with its neighbours; indent it like the keys or entries beside it';

// The parser's own messages may quote a secret, and name no fix.
const MESSAGES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: TAB_INDENT,
  BAD_INDENT: `${MISALIGNED}, and close every [ and {`,
  BLOCK_AS_IMPLICIT_KEY:
    'a key starts inside this value; quote the value if it holds ": ", or else line the next key up with this one',
  MULTILINE_IMPLICIT_KEY:
    'this is not a key and a value; put a colon and a space after the key, and check the indent',
  MISSING_CHAR:
    'something is missing here; close every quote and bracket, put a space after the colon, and check the indent',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape; use single quotes',
  BAD_SCALAR_START: 'a value cannot start with this character; put the value in single quotes',
  RESOURCE_EXHAUSTION: TOO_DEEP,
};

/** What comes along when YAML is copied from a page, and what the parser cannot name. Each ends at the culprit. */
const CAUSES: [RegExp, string][] = [
  [/^ *\t(?=[\t ]*[^\s#])/gm, TAB_INDENT],
  [/^ *\u00a0/gm, NO_BREAK_INDENT],
  [/^[ -]*(?:[\w-]{1,60}:|-)\u00a0/gm, 'this is a no-break space; use a plain space'],
  [/^`(?=``)/gm, 'this is a Markdown code fence; remove the line'],
];

/** Slips that are known by the line on which the parser stopped. */
const ON_ITS_LINE: [RegExp, string][] = [
  [
    /^[ -]*[\w-]{1,60}: +"[^"\\]*" *[^\s#,:}\]]/,
    'the value goes on after its closing quote; put all of it in single quotes',
  ],
  [/(?:^|[\s[{,])\*(?=[\s:,\]}]|$)/, "a bare * starts an alias; write '*'"],
  [/^\s*[\]}],\s*$/, 'only JSON has a comma after a key and its value; remove it'],
];

function causeOnLine(source: string, offset: number): string | undefined {
  const start = source.lastIndexOf('\n', offset - 1) + 1;
  const [line = ''] = source.slice(start, start + 1000).split('\n');
  return ON_ITS_LINE.find(([pattern]) => pattern.test(line))?.[1];
}

/** Of the parser's errors only the first can be trusted: the others mostly follow from it. */
export function syntaxProblems([first]: YAMLError[], source: string): Problem[] {
  if (!first) return [];
  // JSON may be indented with tabs.
  const causes = (source.trimStart().startsWith('{') ? [] : CAUSES).flatMap(([pattern, message]) =>
    Array.from(source.matchAll(pattern), ({ index, 0: found }) => errorAt(index + found.length - 1, message)),
  );
  const message =
    MESSAGES[first.code] ??
    causeOnLine(source, first.pos[0]) ??
    'this is not valid YAML; check the indent, and quote values with punctuation';
  return causes.length > 0 ? causes : [errorAt(first.pos[0], message)];
}
