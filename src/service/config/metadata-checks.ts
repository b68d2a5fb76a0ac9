import { connectorMetadataProblems } from '../../catalog/config-checks.ts';
import { withDefaults } from '../../config/effective.ts';
import { keyOf, type Path, type Problem } from '../../config/finding.ts';
import { configSchema } from './schema.ts';
import type { SamlApp } from '../../saml-idp/config.ts';
import type { Source } from '../../config/source.ts';
import type { UnparsedConfig } from './unparsed.ts';

type IsSound = (entry: Path) => boolean;

async function samlAppProblems(
  { samlApps, samlProvider }: UnparsedConfig,
  isSound: IsSound,
): Promise<Problem[]> {
  if (samlApps.length === 0 || samlProvider?.enabled === false) return [];
  const { checkApps } = await import('../../saml-idp/metadata-checks.ts');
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
export async function checkMetadata({ shape, data, reading }: Source): Promise<void> {
  if (data === undefined) return;
  const unparsed = withDefaults(shape, data) as UnparsedConfig;
  const errors = reading.problems.filter(({ level }) => level === 'error');
  const faulty = new Set(errors.map(({ path }) => keyOf(path.slice(0, 2))));
  const isSound: IsSound = (entry) => !faulty.has(keyOf(entry));
  reading.problems.push(
    ...(await connectorMetadataProblems(unparsed.connectors, isSound)),
    ...(await samlAppProblems(unparsed, isSound)),
  );
}
