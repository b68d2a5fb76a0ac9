import type { z } from 'zod';
import type { Path } from '../../config/finding.ts';
import type { Config, configSchema } from './schema.ts';

type Input = z.input<typeof configSchema>;

/**
 * The config with its defaults, before its values are parsed, so that it exists however many mistakes there are.
 * Names, switches and lists of them are as in `Config`; an address, a duration or a file is still its text.
 */
export type UnparsedConfig = Omit<Config, 'web' | 'grpc' | 'telemetry'> & {
  [Key in 'web' | 'grpc' | 'telemetry']: NonNullable<Input[Key]>;
};

type App = UnparsedConfig['staticClients'][number] | UnparsedConfig['samlApps'][number];

export function appsOf({ staticClients, samlApps }: UnparsedConfig): { app: App; path: Path }[] {
  return Object.entries({ staticClients, samlApps }).flatMap(([key, apps]) =>
    apps.map((app, index) => ({ app, path: [key, index] })),
  );
}
