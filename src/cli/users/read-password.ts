import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { decodeText } from '../../../connectors/kit/config-files.ts';

const MAX_INPUT_BYTES = 4096;

/** Never from an argument, which the shell's history and other users' `ps` would show. */
export function readPassword(): Promise<string> {
  return process.stdin.isTTY ? askTwice() : readPiped();
}

async function readPiped(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk as Buffer]);
    if (bytes.length > MAX_INPUT_BYTES) throw new Error('the input is too long for a password');
  }
  const password = decodeText(bytes).replace(/\r?\n$/, '');
  if (/[\r\n]/.test(password)) throw new Error('the input has several lines; give the password alone');
  return password;
}

async function askTwice(): Promise<string> {
  const noEcho = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: noEcho, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const line = await lines.next();
    process.stderr.write('\n');
    if (line.done) throw new Error('no password was given');
    return line.value;
  };
  try {
    const password = await ask('Password: ');
    if (password !== (await ask('Again: '))) throw new Error('the two passwords differ');
    return password;
  } finally {
    terminal.close();
  }
}
