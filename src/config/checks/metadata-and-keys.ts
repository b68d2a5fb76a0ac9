import { connectorTypes } from '../../catalog/connector-types.ts';
import { withDefaults } from '../effective.ts';
import { keyOf, type Path, type Problem } from '../finding.ts';
import { configSchema } from '../schema.ts';
import type { SamlApp } from '../../saml-idp/config.ts';
import type { Source } from '../source.ts';
import type { Draft } from './draft.ts';

type IsSound = (entry: Path) => boolean;

async function connectorProblems({ connectors }: Draft, isSound: IsSound): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const [index, entry] of connectors.entries()) {
    const type = connectorTypes[entry.type];
    if (!type?.check || !isSound(['connectors', index])) continue;
    const { data } = type.schema.safeParse(entry.config, { jitless: true });
    for (const found of data === undefined ? [] : await type.check(data))
      problems.push({ ...found, path: ['connectors', index, 'config', ...found.path] });
  }
  return problems;
}

async function samlAppProblems({ samlApps, samlProvider }: Draft, isSound: IsSound): Promise<Problem[]> {
  if (samlApps.length === 0 || samlProvider?.enabled === false) return [];
  const { checkApps } = await import('../../saml-idp/check.ts');
  const parse = (app: unknown, index: number): SamlApp | undefined =>
    isSound(['samlApps', index])
      ? configSchema.shape.samlApps.safeParse([app], { jitless: true }).data?.[0]
      : undefined;
  return [...checkApps(samlApps.map(parse), Date.now())];
}

/**
 * Adds what `serve` would find only as it opens its connectors and SAML apps. This needs the XML parser, so it
 * is no part of loading a config. An entry that has a mistake already is left alone.
 */
export async function checkOpening({ shape, data, reading }: Source): Promise<void> {
  if (data === undefined) return;
  const draft = withDefaults(shape, data) as Draft;
  const errors = reading.problems.filter(({ level }) => level === 'error');
  const faulty = new Set(errors.map(({ path }) => keyOf(path.slice(0, 2))));
  const isSound: IsSound = (entry) => !faulty.has(keyOf(entry));
  reading.problems.push(
    ...(await connectorProblems(draft, isSound)),
    ...(await samlAppProblems(draft, isSound)),
  );
}
