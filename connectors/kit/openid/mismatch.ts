import { Failure, type Finality } from '../../failure.ts';
import type { Json } from '../../services.ts';

/** A refusal that logs what was expected beside what came. */
export function mismatch(
  code: string,
  message: string,
  expected: Json,
  received: Json | undefined,
  finality?: Finality,
): Failure {
  return new Failure('refused', code, message, {
    fields: { expected, received: received ?? null },
    finality,
  });
}
