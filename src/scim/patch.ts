import type { Json } from '../../connectors/services.ts';
import { entriesOf, isObject, type JsonObject } from './attributes.ts';
import { conformed, conformedItem, withOnePrimary, type OnInvalid } from './schema-conformance.ts';
import { scimFailure } from './error.ts';
import { passes } from './filter.ts';
import type { Operation } from './operations.ts';
import { partOf, type Attribute } from './schema.ts';

/** Each selected item gets a copy of the value. */
const MAX_SELECTED_ITEMS = 100;

/** Returns a changed copy, which conforms to the schema if `object` did. */
export function patched(object: JsonObject, operation: Operation, onInvalid: OnInvalid): JsonObject {
  const [attribute, ...path] = operation.path;
  if (!attribute) return object;
  const { [attribute.name]: current = null, ...others } = object;
  const next = attribute.multiValued
    ? patchedList(attribute, Array.isArray(current) ? current : [], { ...operation, path }, onInvalid)
    : patchedItem(attribute, current, { ...operation, path }, onInvalid);
  return next === null ? others : { ...object, [attribute.name]: next };
}

/** Null for no value. */
function patchedItem(attribute: Attribute, current: Json, operation: Operation, onInvalid: OnInvalid): Json {
  const { op, path, value } = operation;
  let parts = isObject(current) ? current : {};
  if (path.length > 0) parts = patched(parts, operation, onInvalid);
  else if (op === 'remove') return null;
  else if (attribute.subAttributes && isObject(value)) {
    // The parts that the value does not name stay.
    for (const [name, given] of entriesOf(value)) {
      const part = partOf(attribute, name);
      if (part) parts = patched(parts, { ...operation, path: [part], value: given }, onInvalid);
      else onInvalid(name);
    }
  } else {
    const next = conformedItem(attribute, value, onInvalid);
    return next === undefined ? current : next;
  }
  return Object.keys(parts).length > 0 ? parts : null;
}

function patchedList(attribute: Attribute, items: Json[], operation: Operation, onInvalid: OnInvalid): Json {
  const { op, path, filter = [], value } = operation;
  if (filter.length === 0 && path.length === 0) {
    if (value === null && (op === 'replace' || items.length === 0)) return null;
    const given = [conformed(attribute, value, onInvalid) ?? []].flat();
    if (op === 'replace' || (op === 'remove' && value === null)) return given;
    const named = new Set(given.filter(isObject).map(identityOf));
    const others = items.filter(isObject).filter((item) => !named.has(identityOf(item)));
    if (op === 'add') return withOnePrimary([...others, ...given], items);
    return others.filter(({ type: _type, ...untyped }) => !named.has(identityOf(untyped)));
  }
  const selected = new Set(items.filter((item) => isObject(item) && passes(item, filter)));
  if (selected.size > MAX_SELECTED_ITEMS) {
    throw scimFailure('invalidPath', `a path may select at most ${MAX_SELECTED_ITEMS} items of a list`);
  }
  const change = (item: Json): Json => {
    // A bare value is the item's `value`, and must not cost it the `type` by which it was selected.
    const bare = path.length === 0 && op !== 'remove' && typeof value === 'string';
    return (
      patchedItem(attribute, item, bare ? { ...operation, value: { value } } : operation, onInvalid) ?? []
    );
  };
  const next = items.flatMap((item) => (selected.has(item) ? change(item) : item));
  if (selected.size === 0 && op !== 'remove' && value !== null) {
    // Entra sets `emails[type eq "work"].value` whether or not there is such an item.
    const implied = Object.fromEntries(
      filter.map((test) => [test.attribute.name, test.wanted]),
    ) as JsonObject;
    const given = change(implied);
    if (isObject(given)) next.push({ ...implied, ...given });
  }
  return withOnePrimary(next, items);
}

function identityOf(item: JsonObject): string {
  return JSON.stringify(
    'value' in item ? [item.value, item.type] : Object.entries(item).map(String).toSorted(),
  ).toLowerCase();
}
