import type { Json } from '../services.ts';

export interface JsonLimits {
  depth: number;
  /** Objects, lists and all that they hold. Two bytes of text can make a value of a hundred in memory. */
  values: number;
}

/** The message completes a sentence such as "the body …". */
export class JsonOverLimit extends Error {
  constructor(
    readonly limit: keyof JsonLimits,
    limits: JsonLimits,
  ) {
    super(
      limit === 'depth'
        ? `is nested more than ${limits.depth} deep`
        : `has more than ${limits.values} values`,
    );
  }
}

const [QUOTE, BACKSLASH, COMMA, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,[]{}');

/** Counts without building anything. Text that is not JSON may pass, and fails in the parser no later. */
function measure(bytes: Uint8Array, limits: JsonLimits): void {
  let depth = 0;
  let values = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at < bytes.length && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
    } else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) {
      depth--;
    } else if (byte === COMMA || byte === OPEN_LIST || byte === OPEN_OBJECT) {
      if (byte !== COMMA && ++depth > limits.depth) throw new JsonOverLimit('depth', limits);
      if (++values > limits.values) throw new JsonOverLimit('values', limits);
    }
  }
}

/** Reads UTF-8, with or without a byte order mark. Undefined if it is not JSON. Throws `JsonOverLimit`. */
export function parseJson(bytes: Uint8Array, limits: JsonLimits): Json | undefined {
  measure(bytes, limits);
  try {
    return JSON.parse(new TextDecoder().decode(bytes)) as Json;
  } catch {
    return undefined;
  }
}
