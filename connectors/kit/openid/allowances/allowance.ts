import type { Note } from '../../../connector.ts';
import type { Json } from '../../../services.ts';
import type { JsonObject } from '../json.ts';

/** New values for some fields. Undefined removes a field. */
export type Changes = Record<string, Json | undefined>;

/**
 * Ways in which a provider may depart from the standard, by name. Each recognises one departure and says how a
 * strict provider would have put it. openid-client then validates the whole result, so none can skip a check.
 */
export type Allowances<Context> = Readonly<
  Record<string, (fields: JsonObject, context: Context) => Changes | false>
>;

/** Returns `received` itself if no allowance applies. The trace names those that do. */
export function applyAllowances<Context>(
  allowances: Allowances<Context>,
  received: JsonObject,
  context: Context,
  note: Note,
): JsonObject {
  let fields = received;
  for (const [name, allowance] of Object.entries(allowances)) {
    const changes = allowance(fields, context);
    if (!changes) continue;
    note('allowance used', { name });
    const entries = Object.entries({ ...fields, ...changes });
    fields = Object.fromEntries(entries.filter((entry): entry is [string, Json] => entry[1] !== undefined));
  }
  return fields;
}

/** Gives each of these fields that is present the value that `mend` returns. False if that changes none. */
export function mendEach(
  fields: JsonObject,
  names: string[],
  mend: (value: Json) => Json | undefined,
): Changes | false {
  const changes = names.flatMap((name) => {
    const value = fields[name];
    const mended = value === undefined ? undefined : mend(value);
    return mended === value ? [] : [[name, mended] as const];
  });
  return changes.length > 0 && Object.fromEntries(changes);
}
