import type { ConnectorContext } from '../connector.ts';

const KEY = 'clock-lead';
/** As long as a token of that time may still be exchanged. */
const REMEMBERED_MS = 24 * 3_600_000;

/** Puts the provider's dates on our clock. Else a fast one would make an old token look newer than a later login. */
export class ProviderClock {
  constructor(private readonly context: Pick<ConnectorContext, 'memory' | 'now'>) {}

  /** Learns from the date of a verified token. Only one from the future shows anything. */
  async observe(issuedAt: number | undefined): Promise<void> {
    const { memory, now } = this.context;
    const lead = (issuedAt ?? 0) - now();
    if (lead > 0 && lead >= (await this.#lead())) await memory.set(KEY, lead, now() + REMEMBERED_MS);
  }

  async ourTimeOf(issuedAt: number): Promise<number> {
    await this.observe(issuedAt);
    return Math.max(0, issuedAt - (await this.#lead()));
  }

  async #lead(): Promise<number> {
    return Number((await this.context.memory.get(KEY)) ?? 0);
  }
}
