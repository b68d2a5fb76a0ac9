import { Command } from 'commander';
import { VERSION } from '../telemetry/version.ts';

export function command(): Command {
  return new Command('version').description('Print the version').action(() => {
    process.stdout.write(
      `Narthex ${VERSION}\nNode ${process.versions.node} on ${process.platform}/${process.arch}\n`,
    );
  });
}
