import type { UpstreamReply } from '../../connector.ts';
import { carriedXml } from '../../kit/saml/binding-decoding.ts';
import { mismatch } from '../../kit/saml/refusal.ts';
import type { UnverifiedResponse } from './verify-response.ts';
import type { VerifiedResponse } from './web-sso-checks.ts';
import type { ResponseSummary } from './unsolicited-precheck.ts';
import type { Results, Task } from './parsing-tasks.ts';
import { WorkerQueue } from './worker-queue.ts';

/** A response, and how a connector has it verified with its own keys. */
export interface Delivery {
  xml: string;
  verify(unverified: UnverifiedResponse): Promise<VerifiedResponse>;
}

/** About 100 groups. Anything larger would hold up other requests for too long. */
const MAX_INLINE_CHARACTERS = 12 * 1024;

function postedXml(reply: UpstreamReply): string {
  if (reply.method === 'POST') return carriedXml(reply, 'SAMLResponse');
  const message = "a response must be posted; set the IdP's binding for us to HTTP-POST";
  throw mismatch('saml_wrong_binding', message, 'POST', reply.method);
}

/** The same for connectors that would get the same result. */
function settingsOf({ issuer, trust, decryptionKey }: UnverifiedResponse): string {
  const trusted =
    typeof trust === 'string' ? trust : [trust.rejectSHA1, trust.keys.map((each) => each.fingerprint256)];
  return JSON.stringify([issuer, trusted, decryptionKey?.export({ format: 'jwk' }).n]);
}

/** Verifies a small response at once, and a large one on a thread. One serves all connectors. */
export class VerificationDispatcher {
  readonly #worker = new WorkerQueue();
  readonly #unsolicited = new WeakMap<UpstreamReply, Promise<Delivery>>();

  captured(xml: string): Delivery {
    return this.#delivery(xml, 'captured');
  }

  answer(reply: UpstreamReply): Delivery {
    return this.#delivery(postedXml(reply), `answer ${reply.sender}`);
  }

  /** Every connector is asked about such a post. It is parsed once, and again only for those whose keys fit. */
  unsolicited(reply: UpstreamReply): Promise<Delivery> {
    const delivery = this.#unsolicited.get(reply) ?? this.#sharedDelivery(reply);
    this.#unsolicited.set(reply, delivery);
    return delivery;
  }

  close(): void {
    this.#worker.close();
  }

  async #sharedDelivery(reply: UpstreamReply): Promise<Delivery> {
    const xml = postedXml(reply);
    const lane = `unsolicited ${reply.sender}`;
    const { precheck } = await import('./unsolicited-precheck.ts');
    const results = new Map<string, Promise<VerifiedResponse>>();
    let summary: Promise<ResponseSummary> | undefined;
    const verify = async (unverified: UnverifiedResponse): Promise<VerifiedResponse> => {
      // A summary refuses a damaged signature, which this setting overlooks.
      if (unverified.trust !== 'insecureSkipSignatureValidation') {
        await precheck(
          await (summary ??= this.#perform({ type: 'summary', xml }, lane)),
          unverified,
          unverified.trust,
        );
      }
      return this.#perform({ type: 'verify', ...unverified }, lane);
    };
    return {
      xml,
      verify(unverified) {
        const settings = settingsOf(unverified);
        const result = results.get(settings) ?? verify(unverified);
        results.set(settings, result);
        return result;
      },
    };
  }

  #delivery(xml: string, lane: string): Delivery {
    return { xml, verify: (unverified) => this.#perform({ type: 'verify', ...unverified }, lane) };
  }

  async #perform<Given extends Task>(task: Given, lane: string): Promise<Results[Given['type']]> {
    const result =
      task.xml.length <= MAX_INLINE_CHARACTERS
        ? await (await import('./parsing-tasks.ts')).perform(task)
        : await this.#worker.perform(task, lane);
    return result as Results[Given['type']];
  }
}
