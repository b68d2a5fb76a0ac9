import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { atEnd } from './cleanup.ts';
import { collectLog } from './log-lines.ts';

export const NARTHEX = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

const launch = (args, { env, cwd, nodeFlags = [], program = NARTHEX }) =>
  spawn(process.execPath, [...nodeFlags, program, ...args], { cwd, env: { ...process.env, ...env } });

/** Runs a command of the built CLI to its end. */
export async function narthex(args, { input = '', ...options } = {}) {
  const child = launch(args, options);
  child.stdin.end(input);
  const [stdout, stderr, [code]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'exit'),
  ]);
  return { code, stdout, stderr };
}

/** Runs `narthex serve` as a process, until it logs that it is ready. */
export async function serve(file, { before = [], args = [], ...options } = {}) {
  const child = launch([...before, 'serve', file, ...args], options);
  const { logs, write, failureOf } = collectLog();
  const exited = once(child, 'close').then(([code]) => code);
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  atEnd(() => stop('SIGKILL'));
  await new Promise((resolve, reject) => {
    createInterface(child.stderr).on('line', (line) => {
      write(line);
      if (/msg"?[=:]"?ready\b/.test(line)) resolve(undefined);
    });
    void exited.then((code) => reject(new Error(`serve exited with ${code}: ${JSON.stringify(logs)}`)));
  });
  return { child, logs, failureOf, exited, stop };
}
