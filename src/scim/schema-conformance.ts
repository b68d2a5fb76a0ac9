import type { Json } from '../../connectors/services.ts';
import { entriesOf, flagOf, isObject, valueOf, type JsonObject } from './attributes.ts';
import { partOf, resolve, type Attribute } from './schema.ts';

/** Is told of each name that the schema lacks, and of each attribute whose value cannot be given its type. */
export type OnInvalid = (what: string | Attribute) => void;

/** The attributes in the spelling, the place and the types that the schema gives them, without nulls. */
export function conformedParts(parent: Attribute, given: JsonObject, onInvalid: OnInvalid): JsonObject {
  const parts: JsonObject = {};
  for (const [name, value] of entriesOf(given)) {
    const path = resolve(parent, name);
    if (!path) {
      if (value !== null) onInvalid(name);
      continue;
    }
    const [attribute, ...below] = path;
    if (!attribute) {
      if (isObject(value)) Object.assign(parts, conformedParts(parent, value, onInvalid));
      continue;
    }
    const nested = below.reduceRight<Json>((inner, part) => ({ [part.name]: inner }), value);
    const [earlier, next] = [parts[attribute.name], conformed(attribute, nested, onInvalid) ?? null];
    if (next === null) continue;
    parts[attribute.name] = isObject(earlier) && isObject(next) ? { ...earlier, ...next } : next;
  }
  return parts;
}

/** Null for no value, and undefined for one that is unfit. */
export function conformed(attribute: Attribute, given: Json, onInvalid: OnInvalid): Json | undefined {
  if (given === null) return null;
  if (!attribute.multiValued) return conformedItem(attribute, given, onInvalid);
  return withOnePrimary([given].flat().flatMap((item) => conformedItem(attribute, item, onInvalid) ?? []));
}

export function conformedItem(attribute: Attribute, given: Json, onInvalid: OnInvalid): Json | undefined {
  const value = withType(attribute, given, onInvalid);
  if (value === undefined) onInvalid(attribute);
  return value;
}

function withType(attribute: Attribute, given: Json, onInvalid: OnInvalid): Json | undefined {
  if (given === null) return null;
  // Entra has sent single values as `[{ "value": … }]`.
  if (Array.isArray(given))
    return given.length > 1 ? undefined : withType(attribute, given[0] ?? null, onInvalid);
  if (attribute.type === 'complex') {
    if (given === '') return null;
    // Entra sends a manager as the bare id.
    const main = partOf(attribute, 'value') ?? partOf(attribute, 'formatted');
    const object = isObject(given) ? given : main && { [main.name]: given };
    const parts = object && conformedParts(attribute, object, onInvalid);
    return parts && Object.keys(parts).length === 0 ? null : parts;
  }
  if (isObject(given)) {
    const inner = valueOf(given, 'value');
    return inner === undefined ? undefined : withType(attribute, inner, onInvalid);
  }
  if (attribute.type === 'boolean') return flagOf(given);
  // The parser has already rounded a longer number.
  if (typeof given === 'number' && Math.abs(given) > Number.MAX_SAFE_INTEGER) return undefined;
  const text = String(given);
  return attribute.type === 'binary' && /[^\w+/=\s-]/.test(text) ? undefined : text;
}

const isPrimary = (item: Json): item is JsonObject => isObject(item) && item.primary === true;

/** RFC 7643 section 2.4 allows one. An item that was not in the list `before` takes it from the others. */
export function withOnePrimary(items: Json[], before: Json[] = []): Json[] {
  const chosen = items.find((item) => isPrimary(item) && !before.includes(item));
  if (!chosen) return items;
  return items.map((item) => (item !== chosen && isPrimary(item) ? { ...item, primary: false } : item));
}
