import type { Shared } from '../../connectors/connector.ts';

/** One of each kind for a broker, made on first use. */
export class SharedByConnectors {
  readonly #made = new Map<new () => Shared, Shared>();

  of<Kind extends Shared>(kind: new () => Kind): Kind {
    if (!this.#made.has(kind)) this.#made.set(kind, new kind());
    return this.#made.get(kind) as Kind;
  }

  close(): void {
    for (const shared of this.#made.values()) shared.close();
  }
}
