import { Failure } from '../../failure.ts';
import type { Fields, Json } from '../../services.ts';

/** Not a SAML message that can be read at all. */
export function malformed(code: string, message: string, fields?: Fields): Failure {
  return new Failure('bad_request', code, message, { fields });
}

export function refusal(code: string, message: string, fields?: Fields): Failure {
  return new Failure('refused', code, message, { fields });
}

export function mismatch(code: string, message: string, expected: Json, received: Json | undefined): Failure {
  return refusal(code, message, { expected, received: received ?? null });
}
