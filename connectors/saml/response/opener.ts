import type { UpstreamReply } from '../../connector.ts';
import { carriedXml } from '../../kit/saml/binding-decoding.ts';
import { mismatch } from '../../kit/saml/refusal.ts';
import type { Sealed } from './open.ts';
import type { Opened } from './profile.ts';
import type { Sketch } from './sketch.ts';
import type { Results, Task } from './tasks.ts';
import { Thread } from './thread.ts';

/** A response, and how a connector has it opened with its own keys. */
export interface Delivery {
  xml: string;
  open(sealed: Sealed): Promise<Opened>;
}

/** About 200 groups. Anything larger would hold up other requests for too long. */
const MAX_INLINE_CHARACTERS = 24 * 1024;

function postedXml(reply: UpstreamReply): string {
  if (reply.method === 'POST') return carriedXml(reply, 'SAMLResponse');
  const message = "a response must be posted; set the IdP's binding for us to HTTP-POST";
  throw mismatch('saml_wrong_binding', message, 'POST', reply.method);
}

/** The same for connectors that would get the same result. */
function settingsOf({ issuer, trust, decryptionKey }: Sealed): string {
  const trusted =
    typeof trust === 'string' ? trust : [trust.rejectSHA1, trust.keys.map((each) => each.fingerprint256)];
  return JSON.stringify([issuer, trusted, decryptionKey?.export({ format: 'jwk' }).n]);
}

/** Opens a small response at once, and a large one on a thread. One serves all connectors. */
export class Opener {
  readonly #thread = new Thread();
  readonly #unsolicited = new WeakMap<UpstreamReply, Promise<Delivery>>();

  captured(xml: string): Delivery {
    return this.#delivery(xml, 'captured');
  }

  answer(reply: UpstreamReply): Delivery {
    return this.#delivery(postedXml(reply), `answer ${reply.sender}`);
  }

  /** Every connector is asked about such a post. It is parsed once, and again only for those whose keys fit. */
  unsolicited(reply: UpstreamReply): Promise<Delivery> {
    const delivery = this.#unsolicited.get(reply) ?? this.#offer(reply);
    this.#unsolicited.set(reply, delivery);
    return delivery;
  }

  close(): void {
    this.#thread.close();
  }

  async #offer(reply: UpstreamReply): Promise<Delivery> {
    const xml = postedXml(reply);
    const lane = `unsolicited ${reply.sender}`;
    const { checkSketch } = await import('./sketch.ts');
    const opened = new Map<string, Promise<Opened>>();
    let sketch: Promise<Sketch> | undefined;
    const open = async (sealed: Sealed): Promise<Opened> => {
      // A sketch refuses a damaged signature, which this setting overlooks.
      if (sealed.trust !== 'insecureSkipSignatureValidation') {
        await checkSketch(
          await (sketch ??= this.#perform({ type: 'sketch', xml }, lane)),
          sealed,
          sealed.trust,
        );
      }
      return this.#perform({ type: 'open', ...sealed }, lane);
    };
    return {
      xml,
      open(sealed) {
        const settings = settingsOf(sealed);
        const result = opened.get(settings) ?? open(sealed);
        opened.set(settings, result);
        return result;
      },
    };
  }

  #delivery(xml: string, lane: string): Delivery {
    return { xml, open: (sealed) => this.#perform({ type: 'open', ...sealed }, lane) };
  }

  async #perform<Given extends Task>(task: Given, lane: string): Promise<Results[Given['type']]> {
    const result =
      task.xml.length <= MAX_INLINE_CHARACTERS
        ? await (await import('./tasks.ts')).perform(task)
        : await this.#thread.perform(task, lane);
    return result as Results[Given['type']];
  }
}
