import { sign } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import type { BrowserMessage } from '../../services.ts';
import { rsaWith } from './algorithms.ts';
import type { KeyPair } from './certificate.ts';
import type { Markup } from './markup.ts';
import type { Binding, MessageField } from './names.ts';

interface Outgoing {
  binding: Binding;
  url: string;
  field: MessageField;
  message: Markup;
  relayState?: string;
  signer?: KeyPair;
}

/** A browser would escape an apostrophe itself, and so break the signature. */
const encode = (value: string): string => encodeURIComponent(value).replaceAll("'", '%27');

function byRedirect({ url, field, message, relayState, signer }: Outgoing): BrowserMessage {
  let query = `${field}=${encode(deflateRawSync(message.xml).toString('base64'))}`;
  if (relayState) query += `&RelayState=${encode(relayState)}`;
  if (signer) {
    query += `&SigAlg=${encode(rsaWith('sha256'))}`;
    query += `&Signature=${encode(sign('sha256', Buffer.from(query), signer.key).toString('base64'))}`;
  }
  const target = new URL(url);
  target.search = target.search ? `${target.search}&${query}` : query;
  return { method: 'GET', url: target.href };
}

async function byPost({ url, field, message, relayState, signer }: Outgoing): Promise<BrowserMessage> {
  const { xml } = signer ? (await import('./sign.ts')).signXml(message, signer) : message;
  const fields = {
    [field]: Buffer.from(xml).toString('base64'),
    ...(relayState && { RelayState: relayState }),
  };
  return { method: 'POST', url, fields };
}

/** With a `signer`, signs the query or the XML, as the binding wants. */
export async function sendMessage(outgoing: Outgoing): Promise<BrowserMessage> {
  return outgoing.binding === 'redirect' ? byRedirect(outgoing) : byPost(outgoing);
}
