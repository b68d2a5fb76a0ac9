import type { z } from 'zod';
import { keyOf } from './finding.ts';
import type { KeyRules } from './key-rules.ts';
import { Reading } from './read/reading.ts';
import { TreeReader } from './read/tree-reader.ts';
import { treeOf } from './read/tree.ts';
import { validate } from './read/validate.ts';
import { shapeOf } from './shape.ts';

/**
 * Reads parsed JSON by the rules of the config file, but with no variables and no files.
 * Throws an error that lists whatever would fail `check`, one mistake a line.
 */
export function parseValue<Value>(schema: z.ZodType<Value>, data: unknown, rules: KeyRules): Value {
  const reading = new Reading();
  const value = validate(
    schema,
    new TreeReader(shapeOf(schema), rules, reading, {}).read(treeOf(data)),
    reading,
  );
  const errors = reading.problems.filter(({ level }) => level !== 'warning');
  if (errors.length === 0) return value as Value;
  throw new Error(
    errors.map(({ path, message }) => (path.length > 0 ? `${keyOf(path)}: ${message}` : message)).join('\n'),
  );
}
