import type { ConnectorMemory } from '../../connector.ts';
import { Failure, messageOf } from '../../failure.ts';
import type { HttpClient, HttpRequest, Logger } from '../../services.ts';
import { METADATA_LIMITS } from './limits.ts';
import { decodeXml } from './xml-text.ts';

interface FeedParts<Value> {
  url: string;
  refreshMs: number;
  http: HttpClient;
  memory: Pick<ConnectorMemory, 'get' | 'set'>;
  log: Logger;
  now(this: void): number;
  /** Throws if the metadata is not usable, so that it never replaces a good copy. */
  read(this: void, xml: string): Value | Promise<Value>;
}

/** Anyone can send a signature by an unknown key, so that may cause only this many downloads. */
const EARLY_REFRESH_GAP_MS = 60_000;
/** While there is no copy at all, each login may try again after this long. */
const RETRY_GAP_MS = 2000;

/** Metadata from a URL, kept fresh. The last good copy is stored, and serves while the URL is down. */
export class MetadataFeed<Value> {
  readonly #timer: NodeJS.Timeout;
  readonly #restored: Promise<void>;
  #held: { xml: string; value: Value } | undefined;
  #running: Promise<void> | undefined;
  #failed: { at: number; error: unknown } | undefined;
  #earlyAt = -Infinity;
  #closed = false;

  constructor(private readonly parts: FeedParts<Value>) {
    this.#restored = this.#restore();
    void this.#refresh();
    this.#timer = setInterval(() => void this.#refresh(), parts.refreshMs).unref();
  }

  peek(): Value | undefined {
    return this.#held?.value;
  }

  async current(): Promise<Value> {
    await this.#restored;
    const resting = this.#failed && this.parts.now() - this.#failed.at < RETRY_GAP_MS;
    if (!this.#held) await (resting ? this.#running : this.#refresh());
    if (this.#held) return this.#held.value;
    const detail = `there is no copy of the metadata yet: ${messageOf(this.#failed?.error)}`;
    throw new Failure('upstream', 'saml_metadata_unavailable', detail, { cause: this.#failed?.error });
  }

  /** For a key that the held copy lacks. Gives the newest copy, which may be the same one. */
  async refreshEarly(): Promise<Value | undefined> {
    const now = this.parts.now();
    const due = now - this.#earlyAt >= EARLY_REFRESH_GAP_MS;
    if (due) this.#earlyAt = now;
    await (due ? this.#refresh() : this.#running);
    return this.peek();
  }

  /** Asks the URL now, and keeps nothing. `date` is the server's clock. */
  async download(extra: HttpRequest = {}): Promise<{ xml: string; value: Value; date: string | undefined }> {
    const { url, http, read } = this.parts;
    const reply = await http(url, {
      ...extra,
      headers: { accept: 'application/samlmetadata+xml, application/xml, */*' },
      maxBytes: METADATA_LIMITS.characters,
    });
    if (reply.status !== 200) {
      throw new Failure('upstream', 'saml_metadata_unavailable', `the metadata URL answered ${reply.status}`);
    }
    const xml = decodeXml(reply.body);
    const value = xml === this.#held?.xml ? this.#held.value : await read(xml);
    return { xml, value, date: reply.headers.date };
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#timer);
  }

  /** By URL, so that a connector that is pointed at another IdP does not trust the old one's keys. */
  get #storedAs(): string {
    return `metadata ${this.parts.url}`;
  }

  async #restore(): Promise<void> {
    try {
      const xml = await this.parts.memory.get(this.#storedAs);
      if (typeof xml === 'string') this.#held = { xml, value: await this.parts.read(xml) };
    } catch (error) {
      this.#warn('the stored SAML metadata is not usable', error);
    }
  }

  #refresh(): Promise<void> {
    this.#running ??= this.#replace().finally(() => (this.#running = undefined));
    return this.#running;
  }

  async #replace(): Promise<void> {
    try {
      await this.#restored;
      const { xml, value } = await this.download();
      const changed = xml !== this.#held?.xml;
      this.#held = { xml, value };
      if ((changed || this.#failed) && !this.#closed) await this.parts.memory.set(this.#storedAs, xml);
      this.#failed = undefined;
    } catch (error) {
      this.#failed = { at: this.parts.now(), error };
      this.#warn('SAML metadata was not refreshed', error);
    }
  }

  #warn(message: string, error: unknown): void {
    if (this.#closed) return;
    this.parts.log.warn(message, { detail: messageOf(error), using_last_copy: this.#held !== undefined });
  }
}
