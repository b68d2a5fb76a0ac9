import { createRequire } from 'node:module';
import type * as Cel from '@marcbachmann/cel-js';
import type * as Re2 from 're2js';
import { messageOf } from '../../connectors/failure.ts';
import type { FieldsRead } from './unknown-claims.ts';
import { ExpressionUser, USER_FIELDS, type Variables } from './variables.ts';

const MAX_LENGTH = 4096;
const LIMITS = { maxDepth: 64, maxAstNodes: 2000 };

/** The library's own `matches` backtracks, so calls to it are renamed to this one, which uses RE2. */
const LINEAR_MATCHES = 'matchesInLinearTime';

const LIST_AS_VALUE = 'a list was compared with one value; write "value" in upstream.name';

export interface Program {
  /** The CEL type of the result; `dyn` when only a login can tell. */
  type: string;
  reads: FieldsRead;
  run(variables: Variables): unknown;
}

/** Parses and type-checks. The libraries load here, so a config without expressions never pays for them. */
export function compile(source: string, scope: { roles: boolean }): Program {
  if (source.length > MAX_LENGTH) {
    throw new Error(`this expression is longer than ${MAX_LENGTH} characters; split it into several`);
  }
  const patterns = new Map<string, Re2.RE2JS>();
  const environment = createEnvironment(patterns);
  if (scope.roles) environment.registerVariable('roles', 'list<string>');

  const parsed = parse(environment, source);
  const nodes = nodesOf(parsed.ast);
  for (const node of nodes) {
    checkUserField(node);
    if (node.op === 'rcall' && node.args[0] === 'matches') {
      const pattern = literalPattern(node.args[2]);
      patterns.set(pattern, compilePattern(pattern));
      node.args[0] = LINEAR_MATCHES;
    }
  }
  const { valid, type = 'dyn', error } = parsed.check();
  if (!valid) {
    const variables = `user, upstream, connector${scope.roles ? ', app and roles' : ' and app'}`;
    const summary = summaryOf(error);
    const fix = /'list\S*\.(?:contains|includes)\(/.test(summary)
      ? 'test a list with in, as in "name" in user.groups'
      : `it may use ${variables}`;
    throw new Error(`this expression cannot work (${summary}); ${fix}`);
  }
  return { type, reads: readsOf(nodes), run: (variables): unknown => parsed(variables) };
}

/** The library's message without its excerpt of the source, which spans lines. */
export function summaryOf(error: unknown): string {
  const summary = error instanceof Error && 'summary' in error ? String(error.summary) : messageOf(error);
  // The library reports our overload of `in` as a clash with its own, which fails the expression just as well.
  if (summary.includes("overlaps with 'dyn<list")) return LIST_AS_VALUE;
  return summary.replace(LINEAR_MATCHES, 'matches');
}

function createEnvironment(patterns: ReadonlyMap<string, Re2.RE2JS>): Cel.Environment {
  const { Environment } = createRequire(import.meta.url)('@marcbachmann/cel-js') as typeof Cel;
  return new Environment({ enableOptionalTypes: true, homogeneousAggregateLiterals: false, limits: LIMITS })
    .registerType('User', { ctor: ExpressionUser, fields: USER_FIELDS })
    .registerVariable('user', 'User')
    .registerVariable('upstream', 'map<string, dyn>')
    .registerVariable({ name: 'connector', schema: { id: 'string' } })
    .registerVariable({ name: 'app', schema: { id: 'string' } })
    .registerOperator('dyn<list> == string', refuseListAsValue)
    .registerOperator('dyn<list> == bool', refuseListAsValue)
    .registerOperator('dyn<list> == int', refuseListAsValue)
    .registerOperator('dyn<string> == bool', refuseTextAsValue)
    .registerOperator('dyn<string> == int', refuseTextAsValue)
    .registerOperator('dyn<list> == double', refuseListAsValue)
    .registerOperator('dyn<string> == double', refuseTextAsValue)
    .registerOperator('dyn<list> in list<string>', refuseListAsValue)
    .registerFunction(`string.${LINEAR_MATCHES}(string): bool`, (text: string, pattern: string) =>
      patterns.get(pattern)?.matcher(text).find(),
    );
}

/** SAML attributes are lists. In plain CEL `upstream.type == "guest"` would be false, and a deny never apply. */
function refuseListAsValue(): never {
  throw new Error(LIST_AS_VALUE);
}

/** Some IdPs send "true" and "3". In plain CEL they would differ from `true` and `3` without a word. */
function refuseTextAsValue(): never {
  throw new Error('text was compared with a boolean or a number; compare string(upstream.name) with text');
}

function parse(environment: Cel.Environment, source: string): Cel.ParseResult {
  try {
    return environment.parse(source);
  } catch (error) {
    const unquoted = source.replace(/"[^"]*"|'[^']*'/g, '""');
    const fix = /(?:user|upstream)\b.*(?:\s(?:and|or|not)\s|[^=!<>]=[^=])/is.test(unquoted)
      ? 'its operators are ==, !=, &&, || and !'
      : `correct it, and put fixed text in quotes of its own, as in '"text"'`;
    throw new Error(`this is not a CEL expression (${summaryOf(error)}); ${fix}`);
  }
}

function nodesOf(value: unknown): Cel.ASTNode[] {
  if (Array.isArray(value)) return value.flatMap(nodesOf);
  if (typeof value !== 'object' || value === null || !('op' in value)) return [];
  const node = value as Cel.ASTNode;
  return [node, ...nodesOf(node.args)];
}

const isVariable = (node: Cel.ASTNode, name: string): boolean => node.op === 'id' && node.args === name;

/** The field that `node` reads from the variable, if it does so by name. */
function fieldRead(node: Cel.ASTNode, variable: string): string | undefined {
  if (node.op === '.' || node.op === '.?')
    return isVariable(node.args[0], variable) ? node.args[1] : undefined;
  if (node.op !== '[]' && node.op !== '[?]') return undefined;
  const [target, key] = node.args;
  return isVariable(target, variable) && typeof key.args === 'string' && key.op === 'value'
    ? key.args
    : undefined;
}

/** The type checker lets a misspelt field pass inside `has()`, where it would always be false. */
function checkUserField(node: Cel.ASTNode): void {
  const field = fieldRead(node, 'user');
  if (field !== undefined && !Object.hasOwn(USER_FIELDS, field)) {
    throw new Error(`user has no field "${field}"; use one of ${Object.keys(USER_FIELDS).join(', ')}`);
  }
}

function readsOf(nodes: Cel.ASTNode[]): FieldsRead {
  const [user, upstream] = ['user', 'upstream'].map((variable) => {
    const uses = nodes.filter((node) => isVariable(node, variable));
    const fields = nodes.flatMap((node) => fieldRead(node, variable) ?? []);
    return fields.length < uses.length ? undefined : fields;
  });
  const groups = [user, upstream].some((fields) => fields?.some((field) => /group/i.test(field)) ?? true);
  return { groups, user, upstream };
}

function literalPattern([argument]: Cel.ASTNode[]): string {
  if (argument?.op === 'value' && typeof argument.args === 'string') return argument.args;
  throw new Error('matches() takes a fixed pattern; write it as one quoted string');
}

function compilePattern(pattern: string): Re2.RE2JS {
  const { RE2JS } = createRequire(import.meta.url)('re2js') as typeof Re2;
  try {
    return RE2JS.compile(pattern);
  } catch (error) {
    throw new Error(
      `${JSON.stringify(pattern)} is not a valid pattern (${messageOf(error)}); use RE2 syntax, which has no look-around or back-references`,
    );
  }
}
