import type { Json } from '../../connectors/services.ts';
import { entriesOf, isObject, spellingIn, valueOf, type JsonObject } from './attributes.ts';
import type { OnInvalid } from './schema-conformance.ts';
import { scimFailure } from './error.ts';
import { parseFilter, type Filter } from './filter.ts';
import { isUrn, partOf, resolve, type Attribute } from './schema.ts';

// scimmy's own PatchOp refuses what Entra sends: "False" for false, and a filter that selects an item to create.

const MAX_PATH_LENGTH = 1024;
/** Half a million faulty operations would hold the event loop for seconds. */
const MAX_SEARCHED = 10_000;
const PATH = /^([a-z][^\s[\]"]*)(?:\[(.+)\](?:\.([a-z$][\w-]*))?)?$/is;

/** One change to one attribute. The filter selects items of the list that `path` leads through. */
export interface Operation {
  op: 'add' | 'replace' | 'remove';
  path: Attribute[];
  filter: Filter | undefined;
  value: Json;
}

type Change = Pick<Operation, 'op' | 'value'> & { path: string };

export function readOperations(
  schema: Attribute,
  body: JsonObject,
  max: number,
  onInvalid: OnInvalid,
): Operation[] {
  const listed = valueOf(body, 'Operations');
  if (!Array.isArray(listed) || listed.length === 0) {
    throw scimFailure('invalidSyntax', 'a PATCH needs a list of Operations');
  }
  let count = 0;
  return listed.flatMap((operation) =>
    changesOf(schema, operation).flatMap(({ path, ...change }) => {
      if (++count > max) throw scimFailure('invalidValue', `a PATCH may make at most ${max} changes`);
      const target = parsePath(schema, path);
      if (!target) onInvalid(path);
      return target ? { ...change, ...target } : [];
    }),
  );
}

/** The last value that a PATCH gives to this attribute, however wrong its other operations are. */
export function lastValueOf(schema: Attribute, body: JsonObject, name: string): Json | undefined {
  const changes: Change[][] = [];
  let searched = 0;
  for (const operation of [valueOf(body, 'Operations') ?? []].flat()) {
    try {
      changes.push(changesOf(schema, operation));
    } catch {
      changes.push([]);
    }
    // A later operation might say otherwise.
    if ((searched += changes.at(-1)?.length || 1) > MAX_SEARCHED) return undefined;
  }
  return changes
    .flat()
    .findLast(({ op, path }) => op !== 'remove' && resolve(schema, path)?.[0]?.name === name)?.value;
}

function changesOf(schema: Attribute, given: Json): Change[] {
  const operation = isObject(given) ? given : {};
  const word = valueOf(operation, 'op');
  const op = typeof word === 'string' ? word.toLowerCase() : undefined;
  if (op !== 'add' && op !== 'replace' && op !== 'remove') {
    throw scimFailure('invalidSyntax', 'op must be add, replace or remove');
  }
  const path = valueOf(operation, 'path') ?? '';
  const value = operation[spellingIn(operation, 'value')];
  if (typeof path !== 'string') throw scimFailure('invalidPath', 'path must be text');
  if (op === 'remove' && path === '') throw scimFailure('noTarget', 'remove needs a path');
  if (op !== 'remove' && value === undefined) throw scimFailure('invalidValue', `${op} needs a value`);
  return spread(schema, { op, path, value: value ?? null });
}

/** A change to the whole resource, or to a whole extension, is one change for each key of its value. */
function spread(schema: Attribute, change: Change): Change[] {
  const { op, path, value } = change;
  const target = path === '' ? [] : resolve(schema, path);
  if (!target?.every(({ name }) => isUrn(name))) return [change];
  if (op !== 'remove' && isObject(value)) {
    const prefix = target.map(({ name }) => `${name}:`).join('');
    return entriesOf(value).flatMap(([name, item]) =>
      spread(schema, { op, path: prefix + name, value: item }),
    );
  }
  if (target.length > 0) return [change];
  throw scimFailure('invalidValue', 'without the path of an attribute, the value must be an object');
}

/** Undefined for an attribute that the schema lacks, such as one of the IdP's own extension. */
function parsePath(schema: Attribute, text: string): Pick<Operation, 'path' | 'filter'> | undefined {
  const refusal = (problem: string): Error =>
    scimFailure('invalidPath', `${JSON.stringify(text.slice(0, 200))} ${problem}`);
  const [, name, filter, partName] = (text.length <= MAX_PATH_LENGTH && PATH.exec(text)) || [];
  if (name === undefined) throw refusal('is not an attribute path');
  const path = resolve(schema, name);
  if (!path) {
    const owner = resolve(schema, name.replace(/\.[^.:]*$/, ''))?.at(-1);
    if (owner && !mayLoseParts(owner)) throw refusal(`names a part that ${owner.name} does not have`);
    if (filter === undefined || isUrn(name)) return undefined;
  }
  if (path && filter === undefined) return { path, filter };
  const list = path?.at(-1);
  if (!path || !list?.multiValued) throw refusal('has a filter on what is no list in /Schemas');
  const tests = parseFilter(list, filter ?? '');
  if (partName === undefined) return { path, filter: tests };
  const part = partOf(list, partName);
  if (!part && !mayLoseParts(list)) throw refusal(`names a part that ${list.name} does not have`);
  return part && { path: [...path, part], filter: tests };
}

/** What was meant as a change to `active` or `members` must not pass for a part that we do not keep. */
function mayLoseParts({ name, subAttributes }: Attribute): boolean {
  return subAttributes !== undefined && name !== 'members';
}
