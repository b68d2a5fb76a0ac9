import { Command } from 'commander';
import { type AddressFlags, overridesOf, withAddressFlags } from './address-flags.ts';

type Flags = AddressFlags & { watch?: boolean };

async function serve(configFile: string, flags: Flags, asDex: boolean): Promise<void> {
  const { runUntilStopped } = await import('../service/process.ts');
  const { env, stderr } = process;
  await runUntilStopped({
    configFile,
    env,
    logOutput: stderr,
    watch: flags.watch,
    overrides: { ...overridesOf(flags), asDex },
  });
}

export function command({ asDex = false } = {}): Command {
  return withAddressFlags(new Command('serve'))
    .description('Run the broker; SIGHUP reloads the config')
    .argument('<config>', 'the YAML file')
    .option('--watch', 'reload when the config, or a file that it names, changes')
    .action((file: string, flags: Flags) => serve(file, flags, asDex));
}
