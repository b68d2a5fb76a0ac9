import type { OnInvalid } from './schema-conformance.ts';
import { scimFailure } from './error.ts';
import { resolve, type Attribute } from './schema.ts';

const MAX_NAMES = 20;
const MAX_NAME_LENGTH = 200;

/** Every resource has them, and IdPs send them back. */
const OURS_TO_SET = /^(?:schemas|meta)(?:$|\.)/i;

/** What a request held that we cannot keep. An IdP stops syncing a record that is refused, so it is only logged. */
export class IgnoredAttributes {
  readonly #names = new Set<string>();

  /** `essential` attributes decide who gets in, so a bad value of one does refuse the request. */
  constructor(
    private readonly schema: Attribute,
    private readonly essential: string[],
  ) {}

  readonly add: OnInvalid = (what) => {
    if (typeof what !== 'string' && this.essential.some((name) => resolve(this.schema, name)?.[0] === what)) {
      const type = what.type === 'boolean' ? 'true or false' : 'text';
      throw scimFailure('invalidValue', `${what.name} must be ${type}`);
    }
    const name = typeof what === 'string' ? what : what.name;
    if (this.#names.size < MAX_NAMES && !OURS_TO_SET.test(name))
      this.#names.add(name.slice(0, MAX_NAME_LENGTH));
  };

  logFields(): { left_out?: string[] } {
    return this.#names.size > 0 ? { left_out: [...this.#names] } : {};
  }
}
