import { statSync } from 'node:fs';

const POLL_MS = 500;

function stampOf(paths: string[]): string {
  const stamps = paths.map((path) => {
    try {
      const { ino, size, mtimeMs, ctimeMs } = statSync(path);
      return [ino, size, mtimeMs, ctimeMs];
    } catch {
      return null;
    }
  });
  return JSON.stringify(stamps);
}

/**
 * Polls, because file events miss Kubernetes' symlink swap and network disks. A change counts once it has
 * rested for one round, so that a half-written file or half a key pair is not read.
 */
export class FileWatch {
  #paths: string[] = [];
  #handled = stampOf([]);
  #seen = this.#handled;
  readonly #timer = setInterval(() => this.#poll(), POLL_MS).unref();

  constructor(private readonly changed: () => void) {}

  follow(paths: string[]): void {
    // With the same files, a change that came while they were being read must still be noticed.
    if (JSON.stringify(paths) === JSON.stringify(this.#paths)) return;
    this.#paths = paths;
    this.#handled = this.#seen = stampOf(paths);
  }

  followAlso(paths: string[]): void {
    this.follow([...new Set([...this.#paths, ...paths])]);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #poll(): void {
    const before = this.#seen;
    this.#seen = stampOf(this.#paths);
    if (this.#seen !== before || this.#seen === this.#handled) return;
    this.#handled = this.#seen;
    this.changed();
  }
}
