import type { Json } from '../../connectors/services.ts';
import { isObject, requireName } from './attributes.ts';
import { scimFailure } from './error.ts';
import { wantedValue } from './filter.ts';
import type { Operation } from './operations.ts';

/** The net effect of a request on a group's members, so that each member's row is written once. */
export class MemberChanges {
  /** By user id: whether they are to be in the group. */
  readonly wanted = new Map<string, boolean>();
  /** Members that are not in `wanted` leave. */
  dropsOthers = false;

  apply({ op, path, filter, value }: Operation): void {
    const selected = filter && wantedValue(filter, 'value');
    const tested = filter?.filter(({ attribute }) => attribute.name !== 'type') ?? [];
    if (path.length > 1 || (filter && (op !== 'remove' || selected === undefined || tested.length > 1))) {
      throw scimFailure('invalidPath', 'change members as a list, or remove one with members[value eq "ID"]');
    }
    // Entra lists those to remove in the value. Only a remove with neither filter nor value empties the group.
    if (op === 'replace' || (op === 'remove' && !filter && value === null)) {
      this.wanted.clear();
      this.dropsOthers = true;
    }
    for (const member of [selected ?? value ?? []].flat()) this.wanted.set(idOf(member), op !== 'remove');
  }
}

/** Our ids are in lower case, and the schema says that the case of a member's value does not count. */
function idOf(member: Json): string {
  return requireName(
    isObject(member) ? member : { value: member },
    'value',
    "each member's value, the id of a User,",
  ).toLowerCase();
}
