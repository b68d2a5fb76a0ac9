import { inflateRawSync } from 'node:zlib';
import type { UpstreamReply } from '../../connector.ts';
import { MESSAGE_LIMITS, overLimit } from './limits.ts';
import type { MessageField } from './names.ts';
import { malformed } from './refusal.ts';
import { decodeXml } from './xml-text.ts';

const INFLATED_LIMITS = { ...MESSAGE_LIMITS, characters: 64 * 1024 };

const [TAB, LF, CR, SPACE, PLUS] = [0x09, 0x0a, 0x0d, 0x20, 0x2b];

export function parameterOf({ params }: UpstreamReply, name: string): string | undefined {
  const values = params.getAll(name);
  if (values.length > 1) throw malformed('saml_repeated_parameter', `${name} is given more than once`);
  return values[0];
}

/**
 * A plus that its sender did not escape arrives as a space. After a line end, spaces are layout.
 * A loop, because `replace` takes a fifth of a second over a post that is all spaces.
 */
function withoutLayout(encoded: string): string {
  const bytes = Buffer.from(encoded.trim());
  let length = 0;
  let indenting = false;
  for (const byte of bytes) {
    indenting = byte === CR || byte === LF || (indenting && (byte === SPACE || byte === TAB));
    if (!indenting) bytes[length++] = byte === SPACE ? PLUS : byte;
  }
  return bytes.toString('latin1', 0, length);
}

export function decodeBase64(encoded: string, what: string): Buffer {
  const compact = /\s/.test(encoded) ? withoutLayout(encoded) : encoded;
  if (!/^[\w+/-]+={0,2}$/.test(compact)) throw malformed('saml_bad_encoding', `${what} is not base64`);
  return Buffer.from(compact, 'base64');
}

function inflate(bytes: Buffer, field: MessageField): Buffer {
  try {
    return inflateRawSync(bytes, { maxOutputLength: INFLATED_LIMITS.characters });
  } catch (error) {
    if (error instanceof RangeError) throw overLimit(INFLATED_LIMITS, 'characters');
    throw malformed('saml_bad_encoding', `${field} in a query must be deflated`);
  }
}

/** Some libraries deflate what they post, though the binding does not. */
function posted(bytes: Buffer, field: MessageField): Buffer {
  if (/^(?:\xef\xbb\xbf)?\s*</.test(bytes.toString('latin1', 0, 64))) return bytes;
  try {
    return inflate(bytes, field);
  } catch {
    return bytes;
  }
}

/** The XML that the Redirect or the POST binding carried. */
export function carriedXml(reply: UpstreamReply, field: MessageField): string {
  const encoded = parameterOf(reply, field);
  if (!encoded) throw malformed('saml_no_message', `the request has no ${field}`);
  const bytes = decodeBase64(encoded, field);
  return decodeXml(reply.method === 'GET' ? inflate(bytes, field) : posted(bytes, field));
}
