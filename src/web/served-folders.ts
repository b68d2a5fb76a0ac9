import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { messageOf } from '../../connectors/failure.ts';
import { kindOf } from './file-kinds.ts';

const MAX_ENTRIES = 1000;
const MAX_FILE_MEBIBYTES = 4;
const MAX_TOTAL_MEBIBYTES = 32;

/** Kubernetes keeps a ConfigMap's files in a folder whose name begins with two dots, and links to them. */
const HIDDEN_IN_REAL_PATH = /^\.\.$|^\.(?!\.)/;

interface Entry {
  /** Under the issuer's path. */
  address: string;
  path: string;
}

function realFolder(path: string): string[] {
  try {
    return [realpathSync(path)];
  } catch {
    return [];
  }
}

/** The images, fonts and stylesheets of some folders, read once and within limits. */
export class ServedFolders {
  /** By address. */
  readonly files = new Map<string, Buffer>();
  /** Where a change would give another result. */
  readonly watched: string[] = [];
  /** Each says what was left out, and why. */
  readonly omissions: string[] = [];
  readonly #realRoots: string[];
  #bytes = 0;

  /** Earlier roots, and in each the upper levels, come first, so that a limit costs the files that matter least. */
  constructor(roots: Entry[]) {
    this.#realRoots = roots.flatMap(({ path }) => realFolder(path));
    for (const root of roots) {
      const queue = [root];
      for (const entry of queue) {
        if (this.watched.length === MAX_ENTRIES) {
          this.omissions.push(`${entry.path} and all that follows: only ${MAX_ENTRIES} entries are read`);
          return;
        }
        this.watched.push(entry.path);
        try {
          queue.push(...this.#read(entry).slice(0, MAX_ENTRIES));
        } catch (error) {
          const { code } = error as NodeJS.ErrnoException;
          if (code !== 'ENOENT' || entry !== root)
            this.omissions.push(`${entry.path}: ${code ? `it cannot be read (${code})` : messageOf(error)}`);
        }
      }
    }
  }

  /** Keeps a file, or returns a folder's entries. */
  #read({ address, path }: Entry): Entry[] {
    const real = realpathSync(path);
    const found = statSync(real);
    const kind = kindOf(address);
    if (!found.isDirectory() && !(found.isFile() && kind)) return [];
    const isInside = (root: string): boolean =>
      !relative(root, real)
        .split(sep)
        .some((name) => HIDDEN_IN_REAL_PATH.test(name));
    if (!this.#realRoots.some(isInside)) throw new Error('it links to a place that is not served');

    if (found.isDirectory()) {
      const names = readdirSync(real).filter((name) => !name.startsWith('.'));
      return names.sort().map((name) => ({ address: `${address}/${name}`, path: join(path, name) }));
    }
    if (kindOf(real) !== kind) throw new Error('it links to a file of another kind');
    if (found.size > MAX_FILE_MEBIBYTES * 2 ** 20) throw new Error(`it is over ${MAX_FILE_MEBIBYTES} MiB`);
    if (this.#bytes + found.size > MAX_TOTAL_MEBIBYTES * 2 ** 20)
      throw new Error(`all files together may have ${MAX_TOTAL_MEBIBYTES} MiB`);
    this.files.set(address, readFileSync(real));
    this.#bytes += found.size;
    return [];
  }
}
