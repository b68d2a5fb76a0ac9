import type { UpstreamReply } from '../../connector.ts';
import { signatureMethodOf, trustedSigner, type Trust } from './algorithms.ts';
import { carriedXml, decodeBase64, parameterOf } from './binding-decoding.ts';
import type { Element } from './element.ts';
import { MESSAGE_LIMITS } from './limits.ts';
import type { MessageField } from './names.ts';
import { parseCanonical, parseXml, withSource } from './parse.ts';
import { untrustedSignature, verifyEnveloped } from './verify.ts';

interface VerifiedMessage {
  /** Parsed from the signed bytes. */
  root: Element;
  sha1: boolean;
}

interface ReceivedMessage {
  /** Anyone may have written this. Use it to learn whose keys to try, or where no signature is needed. */
  unverified: Element;
  relayState: string | undefined;
  /** Undefined if the message is unsigned. Throws if its signature is bad. */
  verify(this: void, trust: Trust): VerifiedMessage | undefined;
}

/** Requests and logout messages are small, and are read on the event loop. */
const LIMITS = { ...MESSAGE_LIMITS, characters: 64 * 1024, nodes: 500, spacing: Infinity };

/** Bindings 3.4.4.1: the parameters as the sender encoded them, in a fixed order. */
function signedQuery(rawQuery: string, field: MessageField): Buffer {
  const pairs = rawQuery.split('&');
  // Names are matched as decoded, so that the pair that is verified is the one that was read.
  const named = (name: string): string[] => pairs.filter((pair) => new URLSearchParams(pair).has(name));
  return Buffer.from([field, 'RelayState', 'SigAlg'].flatMap(named).join('&'));
}

function verifyQuery(reply: UpstreamReply, field: MessageField, trust: Trust): { sha1: boolean } | undefined {
  const signature = parameterOf(reply, 'Signature');
  if (!signature) return undefined;
  const method = signatureMethodOf(parameterOf(reply, 'SigAlg'), trust);
  const value = decodeBase64(signature, 'Signature');
  if (!trustedSigner(signedQuery(reply.rawQuery, field), value, method, trust)) {
    throw untrustedSignature(trust);
  }
  return { sha1: method.hash === 'sha1' };
}

function verifyXml(xml: string, trust: Trust): VerifiedMessage | undefined {
  const signed = withSource(xml, (source) => verifyEnveloped(source, source.root, trust), LIMITS);
  return signed && { root: parseCanonical(signed.bytes), sha1: signed.sha1 };
}

/** Reads a login request or a logout message from either binding. */
export function receiveMessage(reply: UpstreamReply, field: MessageField): ReceivedMessage {
  const xml = carriedXml(reply, field);
  const unverified = parseXml(xml, LIMITS);
  return {
    unverified,
    relayState: parameterOf(reply, 'RelayState'),
    verify(trust) {
      const query = reply.method === 'GET' ? verifyQuery(reply, field, trust) : undefined;
      return query ? { root: unverified, ...query } : verifyXml(xml, trust);
    },
  };
}
