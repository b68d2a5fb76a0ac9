import { resolve } from 'node:path';
import type { Format } from '../../config/inspect.ts';
import { inspect } from '../../config/inspect.ts';
import { applySessionDefaults } from '../../login/config.ts';
import { applyOauth2Defaults } from '../../oidc/config.ts';
import { applyWebDefaults } from '../../web/config.ts';
import { problemsOf } from './checks.ts';
import type { UnparsedConfig } from './unparsed.ts';
import { dexSwitch } from '../../config/dex-switches.ts';
import { ConfigError, type Finding, isError, type Path, type Position } from '../../config/finding.ts';
import { applyFlags, includeIpv6, type Overrides } from './address-flags.ts';
import { type Config, configSchema, keyRules } from './schema.ts';
import type { Source } from '../../config/source.ts';

interface LoadOptions extends Overrides {
  /** For commands that only decide policy: a secret that cannot be had gets a stand-in. Never serve the result. */
  withoutSecrets?: boolean;
  /** A section whose secrets are needed all the same. */
  exceptIn?: keyof Config;
  /** For commands that open no port. A server may have its address from a flag, which they do not see. */
  withoutAddress?: boolean;
  /** Started as `dex`, so whatever looks like a template is one, and 0.0.0.0 includes IPv6. */
  asDex?: boolean;
}

export interface LoadedConfig {
  file: string;
  config: Config;
  warnings: Finding[];
  /** Undefined for a value that the file does not give. */
  positionOf(this: void, path: Path): Position | undefined;
  /** Every file that was read, the config first. */
  files: string[];
}

/** Reads and checks as much as it can. The config counts only if no finding of the source is an error. */
export function inspectConfig(
  file: string,
  env: NodeJS.ProcessEnv,
  { withoutSecrets, exceptIn, withoutAddress, asDex, ...overrides }: LoadOptions = {},
): { source: Source; config?: Config } {
  const expand = dexSwitch(env, 'DEX_EXPAND_ENV') ?? true;
  const format: Format<Config> = {
    schema: configSchema,
    rules: keyRules,
    prepare(data, reading) {
      applyFlags(data, overrides, reading);
      if (asDex) includeIpv6(data);
      applyWebDefaults(data);
      applySessionDefaults(data, env);
      applyOauth2Defaults(data, env);
    },
    check: (unparsed, config, hasFailed) =>
      problemsOf(unparsed as UnparsedConfig, config, env, hasFailed, withoutAddress),
  };
  return inspect(file, format, { env, expand, withoutSecrets, exceptIn, asDex });
}

/** The findings as `serve` weighs them. */
export const findingsAtStart = (source: Source, env: NodeJS.ProcessEnv): Finding[] =>
  source.findings(dexSwitch(env, 'DEX_CONFIG_DISALLOW_UNKNOWN_FIELDS') ?? false);

/** Throws a `ConfigError` with every finding, if one of them is an error. */
export function loadConfig(file: string, env: NodeJS.ProcessEnv, options: LoadOptions = {}): LoadedConfig {
  const { source, config } = inspectConfig(file, env, options);
  const findings = findingsAtStart(source, env);
  const files = [...new Set([file, ...source.reading.files].map((path) => resolve(path)))];
  if (!config || findings.some(isError)) throw new ConfigError(findings, files);
  return { file, config, warnings: findings, positionOf: source.positions(), files };
}
