/** A person at a connector. A client that acts for itself has an empty `connectorId`. */
export interface Subject {
  userId: string;
  connectorId: string;
}

const USER_TAG = 0x0a;
const CONNECTOR_TAG = 0x12;

function field(tag: number, text: string): Buffer {
  const bytes = Buffer.from(text);
  if (bytes.length === 0) return bytes;
  const head = [tag];
  let length = bytes.length;
  for (; length > 0x7f; length >>>= 7) head.push((length & 0x7f) | 0x80);
  return Buffer.concat([Buffer.from([...head, length]), bytes]);
}

/** Dex's `sub`: a protobuf message of two strings, in base64url. Apps key their accounts by it. */
export function encodeSubject({ userId, connectorId }: Subject): string {
  return Buffer.concat([field(USER_TAG, userId), field(CONNECTOR_TAG, connectorId)]).toString('base64url');
}

/** Undefined for any text that `encodeSubject` does not make. */
export function decodeSubject(sub: string): Subject | undefined {
  const bytes = Buffer.from(sub, 'base64url');
  let at = 0;
  const read = (tag: number): string => {
    if (bytes[at] !== tag) return '';
    let length = 0;
    for (let shift = 0, more = true; more && shift < 28; shift += 7) {
      const byte = bytes[++at] ?? 0;
      length |= (byte & 0x7f) << shift;
      more = byte > 0x7f;
    }
    at += 1 + length;
    return bytes.toString('utf8', at - length, at);
  };
  const subject = { userId: read(USER_TAG), connectorId: read(CONNECTOR_TAG) };
  return subject.userId !== '' && encodeSubject(subject) === sub ? subject : undefined;
}
