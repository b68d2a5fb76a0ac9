import { status } from '@grpc/grpc-js';
import { messageOf } from '../../connectors/failure.ts';
import { MAX_ID_LENGTH, mayBeStored } from '../catalog/stored-entries.ts';

/** What a call is handed besides its request. */
export interface CallContext {
  /** Logs a change, with its caller. */
  changed(this: void, fields: Record<string, string>): void;
}

/** By the method's name. The decoder has given each field of a request its type, or its empty value. */
export type Calls = Record<string, (request: never, context: CallContext) => Promise<object>>;

/** A refusal whose message is for the caller. */
export class CallError extends Error {
  constructor(
    readonly code: status,
    message: string,
  ) {
    super(message);
  }
}

export const invalid = (message: string): CallError => new CallError(status.INVALID_ARGUMENT, message);

export const readOnly = (what: string): CallError =>
  new CallError(status.FAILED_PRECONDITION, `this ${what} is read-only; change it in the config file`);

/** What `read` throws is the caller's mistake. */
export function validated<Value>(read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    throw invalid(messageOf(error));
  }
}

export function requireId(field: string, value: string): void {
  if (mayBeStored(value) && !/\p{Cc}/u.test(value) && value === value.trim()) return;
  throw invalid(`${field} must be 1 to ${MAX_ID_LENGTH} characters on one line, with no space around them`);
}

const MAX_ENTRY_KIB = 64;

export function requireSmall(entry: object): void {
  if (Buffer.byteLength(JSON.stringify(entry)) <= MAX_ENTRY_KIB * 1024) return;
  throw invalid(`this entry is larger than ${MAX_ENTRY_KIB} KiB`);
}
