import type { Json } from '../../connectors/services.ts';
import { flagOf, isObject, type JsonObject } from './attributes.ts';
import { scimFailure } from './error.ts';
import { partOf, resolve, type Attribute } from './schema.ts';

// scimmy's parser knows no escapes, and takes any word for an attribute.

const MAX_FILTER_LENGTH = 2048;
const TOKEN = /"(?:[^"\\]|\\.)*"|[^\s"()[\]]+|\S/gs;

/** The value that an attribute must have, or the tests that one of its items must pass. */
export interface Test {
  attribute: Attribute;
  wanted: string | boolean | Filter;
}

/** All of its tests must hold. */
export type Filter = Test[];

const refusal = (problem: string): Error => scimFailure('invalidFilter', problem);

const unsupported = (): Error =>
  refusal(
    `a filter is "eq" tests joined by "and", within ${MAX_FILTER_LENGTH} characters, such as userName eq "mira@example.com"`,
  );

/** Reads `eq` tests joined by `and`, which is all that Okta and Entra send, of the attributes of `parent`. */
export function parseFilter(parent: Attribute, source: string): Filter {
  if (source.length > MAX_FILTER_LENGTH) throw unsupported();
  const tokens = source.match(TOKEN) ?? [];
  const filter = readTests(parent, tokens);
  if (tokens.length > 0) throw unsupported();
  return filter;
}

function skip(tokens: string[], word: string): boolean {
  return tokens[0]?.toLowerCase() === word && tokens.shift() !== undefined;
}

function readTests(parent: Attribute, tokens: string[], closer?: string): Filter {
  const tests: Filter = [];
  do tests.push(...(skip(tokens, '(') ? readTests(parent, tokens, ')') : readTest(parent, tokens)));
  while (skip(tokens, 'and'));
  if (closer !== undefined && !skip(tokens, closer)) throw unsupported();
  return tests;
}

function readTest(parent: Attribute, tokens: string[]): Filter {
  const name = tokens.shift() ?? '';
  if (!/^(?:eq|\[)$/i.test(tokens[0] ?? '')) throw unsupported();
  const path = resolve(parent, name) ?? [];
  const attribute = path.pop();
  if (!attribute || attribute.returned === 'never') {
    throw refusal(
      `a filter cannot test ${JSON.stringify(name.slice(0, 200))}; see /Schemas for the attributes`,
    );
  }
  const wanted = skip(tokens, '[') ? readItemTests(attribute, tokens) : readValue(attribute, tokens);
  return path.reduceRight<Filter>(
    (inner, outer) => [{ attribute: outer, wanted: inner }],
    [{ attribute, wanted }],
  );
}

/** Entra goes on after the bracket, as in `emails[type eq "work"].value eq "…"`. */
function readItemTests(attribute: Attribute, tokens: string[]): Filter {
  const tests = readTests(attribute, tokens, ']');
  if (!tokens[0]?.startsWith('.')) return tests;
  tokens[0] = tokens[0].slice(1);
  return [...tests, ...readTest(attribute, tokens)];
}

function readValue(attribute: Attribute, tokens: string[]): Test['wanted'] {
  if (attribute.type === 'complex') {
    const part = partOf(attribute, 'value');
    if (!part) throw refusal(`${attribute.name} has parts; test one of them`);
    return [{ attribute: part, wanted: readValue(part, tokens) }];
  }
  if (!skip(tokens, 'eq')) throw unsupported();
  const text = textOf(tokens.shift() ?? '');
  const wanted = attribute.type === 'boolean' ? flagOf(text) : text;
  if (wanted === undefined) throw refusal(`${attribute.name} is true or false`);
  return wanted;
}

function textOf(token: string): string {
  // Entra has sent values without quotes.
  if (/^[\p{L}\p{N}]/u.test(token) && token.toLowerCase() !== 'null') return token;
  try {
    const text: unknown = JSON.parse(token);
    // `"CORP\tom"` is valid, but a tab is not what its sender meant.
    if (typeof text === 'string' && !/[\p{Cc}\ufffd]/u.test(text)) return text;
  } catch {
    // Refused below.
  }
  throw refusal(
    'a value is one line of UTF-8 in double quotes, with each \\ and " in it written as \\\\ and \\"',
  );
}

/** What `userName eq "x"`, `emails eq "x"` and `emails[value eq "x"]` ask for. */
export function wantedValue(filter: Filter, name: string): string | undefined {
  return filter
    .filter(({ attribute }) => attribute.name === name)
    .map(({ wanted }) => (Array.isArray(wanted) ? wantedValue(wanted, 'value') : String(wanted)))
    .find((value) => value !== undefined);
}

/** `resource` must conform to its schema. */
export function passes(resource: JsonObject, filter: Filter): boolean {
  return filter.every(({ attribute, wanted }) =>
    // RFC 7643 section 2.4 counts a missing `primary` as false.
    [resource[attribute.name] ?? (attribute.type === 'boolean' ? false : [])].flat().some((item: Json) => {
      if (Array.isArray(wanted)) return isObject(item) && passes(item, wanted);
      if (attribute.caseExact || typeof item !== 'string') return item === wanted;
      return item.toLowerCase() === String(wanted).toLowerCase();
    }),
  );
}
