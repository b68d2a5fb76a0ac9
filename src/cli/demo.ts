import { once } from 'node:events';
import { Command, InvalidArgumentError } from 'commander';
import { printLines } from './terminal.ts';

const DEFAULT_PORT = 5555;

function port(source: string): number {
  if (/^\d{1,5}$/.test(source) && Number(source) <= 65_535) return Number(source);
  throw new InvalidArgumentError('Give a number up to 65535.');
}

async function demo(flags: { port: number }): Promise<void> {
  const stopSignal = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  const { startDemo } = await import('../demo/demo.ts');
  const running = await startDemo(flags.port, process.stderr);
  await printLines([
    '',
    `The demo is running. Open ${running.url}`,
    `Its config is ${running.configFile}; edit it, and it reloads.`,
    '',
  ]);
  await stopSignal;
  await running.stop();
}

export function command(): Command {
  return new Command('demo')
    .description('Try Narthex on this machine, with a sample app and sample identity providers')
    .option('--port <port>', "the sample app's port; 0 picks a free one", port, DEFAULT_PORT)
    .action(demo);
}
