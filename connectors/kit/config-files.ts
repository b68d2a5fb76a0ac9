import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { messageOf } from '../failure.ts';

const MAX_MEBIBYTES = 8;
const CHUNK_BYTES = 65_536;

const REASONS: Record<string, string> = {
  ENOENT: 'does not exist; correct the path',
  ENOTDIR: 'does not exist; correct the path',
  EACCES: 'may not be read by this user; change its owner or mode',
  EISDIR: 'is a folder; name the file in it',
};

/** Counts as it reads, because a pipe or a device does not tell its size. */
function readUpTo(path: string, limit: number): Buffer | undefined {
  const descriptor = openSync(path, 'r');
  try {
    const chunks: Buffer[] = [];
    for (let size = 0; size <= limit;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(chunk.subarray(0, length)));
      size += length;
    }
    return undefined;
  } finally {
    closeSync(descriptor);
  }
}

/** Reads the config or a file that it names. `label` stands for a path that must not be shown. */
export function readConfigFile(path: string, label?: string): Buffer {
  // A key pasted in place of its path must not be echoed.
  if (path.length > 1024 || /\n|-----BEGIN|^LS0tLS1/.test(path)) {
    throw new Error("this is a file's content; save it to a file and give the path");
  }
  const name = label ?? `the file ${isAbsolute(path) ? path : resolve(path)}`;
  let bytes: Buffer | undefined;
  try {
    bytes = readUpTo(path, MAX_MEBIBYTES * 2 ** 20);
  } catch (error) {
    const { code = messageOf(error) } = error as NodeJS.ErrnoException;
    throw new Error(`${name} ${REASONS[code] ?? `cannot be read (${code}); check the path`}`, {
      cause: error,
    });
  }
  if (!bytes) throw new Error(`${name} is larger than ${MAX_MEBIBYTES} MiB; check that it is the right file`);
  return bytes;
}

// Node 20 decodes windows-1252 as Latin-1, which differs in these 32 places.
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

const UTF8_AS_LATIN1 = /[\xc2\xc3][\x80-\xbf]|[\xe2\xef][\x80-\xbf]{2}/;

/** Nothing in a file marks its code page, so Windows-1252 is only a guess. */
export const isInCodePage = (bytes: Buffer): boolean => encodingOf(bytes) === 'utf-8' && !isUtf8(bytes);

function fromCodePage(bytes: Buffer): string {
  const latin1 = bytes.toString('latin1');
  // With UTF-8 in one part and not in another, either reading would garble a name.
  if (UTF8_AS_LATIN1.test(latin1)) {
    const line = latin1.split('\n').findIndex((one) => !isUtf8(Buffer.from(one, 'latin1'))) + 1;
    throw new Error(`line ${line} is not UTF-8, and the file is not Windows-1252; save it as UTF-8`);
  }
  return latin1.replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252.charAt(byte.charCodeAt(0) - 0x80));
}

/** Reads UTF-8, UTF-16 or Windows-1252, without the byte order mark and with every line ending in \n. */
export function decodeText(bytes: Buffer): string {
  const text = isInCodePage(bytes) ? fromCodePage(bytes) : new TextDecoder(encodingOf(bytes)).decode(bytes);
  if (text.includes('\0'))
    throw new Error('this file is not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8');
  return text.replace(/\r\n?/g, '\n');
}
