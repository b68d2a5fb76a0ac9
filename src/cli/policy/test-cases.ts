import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { text } from '../../../connectors/kit/fields.ts';
import type { Json } from '../../../connectors/services.ts';
import { ConfigError, isError } from '../../config/finding.ts';
import { validate } from '../../config/read/validate.ts';
import { parseTree } from '../../config/read/yaml-tree.ts';
import { Source } from '../../config/source.ts';
import { keyRules } from '../../service/config/schema.ts';
import { asText } from './described-user.ts';
import type { Explanation } from './explanation.ts';
import { nodeAt, typedValue } from './typed-values.ts';

const values = z.record(z.string(), z.unknown()).transform((given) => given as Record<string, Json>);

const userSchema = z.object({
  id: text().optional(),
  name: text().optional(),
  username: text().optional(),
  email: text().optional(),
  emailVerified: z.boolean().optional(),
  groups: z.array(text()).optional(),
  upstream: values.optional(),
  authMethods: z.array(text()).optional(),
  mfa: z.boolean().optional(),
});

const expectationSchema = z
  .object({
    allowed: z.boolean().optional(),
    cause: text().optional(),
    roles: z.array(text()).optional(),
    claims: values.optional(),
  })
  .refine((keys) => Object.values(keys).some((value) => value !== undefined), {
    message: 'this test expects nothing; add allowed, cause, roles or claims',
  })
  .refine(({ allowed, cause }) => allowed !== true || cause === undefined, {
    message: 'only a refusal has a cause; remove allowed or cause',
  })
  .refine(({ allowed, cause, claims }) => (allowed ?? cause === undefined) || claims === undefined, {
    message: 'a refused user gets no claims; remove claims',
  });

const caseSchema = z.object({
  name: text(),
  app: text().optional(),
  connector: text().optional(),
  scope: text().optional(),
  user: userSchema.default({}),
  expect: expectationSchema,
});

const fileSchema = z.object({ tests: z.array(caseSchema).min(1) });

export type TestCase = z.output<typeof caseSchema> & { line: number };

/** Read like a config, except that `$` is plain text and every unknown key is an error. */
export function loadTestCases(file: string): TestCase[] {
  const source = new Source(file, fileSchema, keyRules, {});
  const parsed = validate(fileSchema, source.data ?? {}, source.reading);
  const findings = source.findings(true);
  if (!parsed || findings.some(isError)) throw new ConfigError(findings);
  const tree = parseTree(source.text);
  const typed = (...path: (string | number)[]): Record<string, Json> | undefined => {
    const node = Array.isArray(tree) ? undefined : nodeAt(tree, ['tests', ...path]);
    return node?.kind === 'mapping' ? (typedValue(node, source.text) as Record<string, Json>) : undefined;
  };
  return parsed.tests.map((testCase, index) => ({
    ...testCase,
    user: { ...testCase.user, upstream: typed(index, 'user', 'upstream') },
    expect: { ...testCase.expect, claims: typed(index, 'expect', 'claims') },
    line: source.positionAt(source.reading.nearestOffset(['tests', index])).line,
  }));
}

/** How the result differs from what the case expects; empty when it passes. */
export function mismatches({ expect }: TestCase, result: Explanation): string[] {
  const allowed = expect.allowed ?? expect.cause === undefined;
  if (allowed && !result.allowed)
    return [`expected allowed, got refused (${result.cause}): ${result.message}`];
  if (!allowed && result.allowed) return ['expected refused, got allowed'];

  const isSaml = result.protocol === 'saml';
  const told = ((isSaml ? result.claims?.attributes : result.claims) ?? {}) as Record<string, Json>;
  const claimMismatch = ([name, wanted]: [string, Json]): string[] =>
    mismatch(
      `claim ${JSON.stringify(name)}`,
      isSaml && wanted !== null ? [wanted].flat().map(asText) : wanted,
      Object.hasOwn(told, name) ? told[name] : undefined,
    );
  return [
    ...mismatch('cause', expect.cause, result.cause),
    ...mismatch('roles', expect.roles, result.roles),
    ...Object.entries(expect.claims ?? {}).flatMap(claimMismatch),
  ];
}

function mismatch(what: string, wanted: Json | undefined, got: Json = null): string[] {
  if (wanted === undefined || isDeepStrictEqual(unordered(wanted), unordered(got))) return [];
  return [`expected ${what} to be ${JSON.stringify(wanted)}, got ${JSON.stringify(got)}`];
}

const unordered = (value: Json): unknown => (Array.isArray(value) ? new Set(value) : value);
