import type { z } from 'zod';
import { readCertificates } from '../../connectors/kit/certificates.ts';
import { expiryNotice } from '../../connectors/kit/saml/expiry.ts';
import { withDefaults } from './effective.ts';
import type { HasFailed, Problem } from './finding.ts';
import { keyOf, warning } from './finding.ts';
import type { KeyRules } from './key-rules.ts';
import type { Reading } from './read/reading.ts';
import { validate } from './read/validate.ts';
import type { ValueSources } from './read/value-reader.ts';
import { Source } from './source.ts';
import type { RawKeys } from './raw-keys.ts';

/** What a kind of file consists of. The reader knows no key itself. */
export interface Format<Config> {
  schema: z.ZodType<Config>;
  rules: KeyRules;
  /** May change what was read before the schema sees it. */
  prepare(data: RawKeys, reading: Reading): void;
  /** The checks between keys. `unparsed` has its defaults, and it exists whatever the mistakes. */
  check(unparsed: unknown, config: Config | undefined, hasFailed: HasFailed): Iterable<Problem>;
}

/** For the certificates that their own section has said nothing about. */
function* expiryWarnings(reading: Reading): Generator<Problem> {
  const reported = new Set(reading.problems.map(({ path }) => keyOf(path)));
  for (const { path, source } of reading.certificates) {
    if (reported.has(keyOf(path)) || reading.hasFailed(path)) continue;
    const notice = readCertificates(source)
      .map((one) => expiryNotice(one, Date.now()))
      .find(Boolean);
    if (notice) yield warning(path, `${notice}; replace it`);
  }
}

/** Reads and checks as much as it can. The config counts only if no finding of the source is an error. */
export function inspect<Config>(
  file: string,
  format: Format<Config>,
  sources: ValueSources,
): { source: Source; config?: Config } {
  const source = new Source(file, format.schema, format.rules, sources);
  const { data, shape, reading } = source;
  if (data === undefined) return { source };
  format.prepare(data as RawKeys, reading);
  const config = validate(format.schema, data, reading);
  const hasFailed: HasFailed = (path) => reading.hasFailed(path);
  // The checks run beside the other mistakes, but say nothing of a value that has one.
  for (const problem of format.check(withDefaults(shape, data), config, hasFailed)) {
    if (!hasFailed(problem.path)) reading.problems.push(problem);
  }
  reading.problems.push(...expiryWarnings(reading));
  return { source, config };
}
