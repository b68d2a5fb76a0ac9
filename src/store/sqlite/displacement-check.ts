import { statSync } from 'node:fs';

function identityOf(path: string): string | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

/**
 * Knows whether the store's paths still lead to the files that are open. SQLite goes on writing to a file
 * that was deleted or replaced, and no later start would find those writes.
 */
export class DisplacementCheck {
  readonly #identities: Map<string, string | undefined>;
  readonly #companions: string[];

  /** `path` is the configured one, and `file` what its links lead to. */
  constructor(path: string, file: string) {
    this.#companions = [`${file}-wal`, `${file}-shm`];
    this.#identities = new Map([path, ...this.#companions].map((one) => [one, identityOf(one)]));
  }

  /** What is amiss, if anything. */
  fault(): string | undefined {
    for (const [path, identity] of this.#identities) {
      const found = identityOf(path);
      if (found !== identity) return `${path} was ${found ? 'replaced' : 'deleted or moved'}`;
    }
    return undefined;
  }

  /** True when another process has begun a log of its own in place of ours. */
  hasRivalLog(): boolean {
    return this.#companions.some(
      (path) => ![undefined, this.#identities.get(path)].includes(identityOf(path)),
    );
  }
}
