import type { Json } from '../../connectors/services.ts';
import { scimFailure } from './error.ts';

export type JsonObject = Record<string, Json>;

const MAX_NAME_LENGTH = 512;
const MAX_KEYS = 10_000;

export function isObject(value: Json | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function entriesOf(object: JsonObject): [string, Json][] {
  if (Object.keys(object).length <= MAX_KEYS) return Object.entries(object);
  throw scimFailure('invalidSyntax', `an object may have at most ${MAX_KEYS} attributes`);
}

/** The object's own spelling of a name, since SCIM's attribute names have no case. */
export function spellingIn(object: JsonObject, name: string): string {
  const wanted = name.toLowerCase();
  return Object.keys(object).find((key) => key.toLowerCase() === wanted) ?? name;
}

/** SCIM counts null as no value. */
export function valueOf(object: JsonObject, name: string): Exclude<Json, null> | undefined {
  const key = spellingIn(object, name);
  return Object.hasOwn(object, key) ? (object[key] ?? undefined) : undefined;
}

export function without(object: JsonObject, names: string[]): JsonObject {
  const unwanted = new Set(names.map((name) => name.toLowerCase()));
  return Object.fromEntries(Object.entries(object).filter(([key]) => !unwanted.has(key.toLowerCase())));
}

/** Entra sends "True" and "False". */
export function flagOf(value: Json): boolean | undefined {
  const word = typeof value === 'string' ? value.toLowerCase() : value;
  if (word === true || word === 'true') return true;
  return word === false || word === 'false' ? false : undefined;
}

/** An attribute that records are found by. */
export function readName(resource: JsonObject, name: string, label = name): string | undefined {
  const value = valueOf(resource, name) ?? '';
  if (typeof value !== 'string' || value.length > MAX_NAME_LENGTH) {
    throw scimFailure('invalidValue', `${label} must be text of at most ${MAX_NAME_LENGTH} characters`);
  }
  return value.trim() === '' ? undefined : value;
}

export function requireName(resource: JsonObject, name: string, label = name): string {
  const value = readName(resource, name, label);
  if (value === undefined) throw scimFailure('invalidValue', `${label} is required`);
  return value;
}
