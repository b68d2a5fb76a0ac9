import { Failure } from '../../failure.ts';
import type { Json } from '../../services.ts';
import { isObject, type JsonObject, textOf } from './json.ts';

/** By its whole name, which may be a URL; failing that, by a path with dots. Null counts as absent. */
export function claimAt(claims: JsonObject, name: string): Json | undefined {
  if (Object.hasOwn(claims, name)) return claims[name] ?? undefined;
  for (let dot = name.indexOf('.'); dot > 0; dot = name.indexOf('.', dot + 1)) {
    const head = name.slice(0, dot);
    const inner = Object.hasOwn(claims, head) ? claims[head] : undefined;
    const found = isObject(inner) ? claimAt(inner, name.slice(dot + 1)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Text, a whole number that JSON kept exactly, or a list of one such value. */
export function scalarOf(value: Json | undefined): string | undefined {
  const only = Array.isArray(value) && value.length === 1 ? value[0] : value;
  return Number.isSafeInteger(only) ? JSON.stringify(only) : textOf(only);
}

/** Zitadel gives roles as a map from each name to where it holds. */
const namesIn = (entry: Json): Json[] =>
  isObject(entry) && Object.keys(entry).length > 0 && Object.values(entry).every(isObject)
    ? Object.keys(entry)
    : [entry];

/** One group or a list, each a name, `{name}` or a map of names. An entry that cannot be read would leave a partial list. */
export function groupsIn(claims: JsonObject, name: string): string[] {
  const value = claimAt(claims, name);
  // PHP and Lua write an empty list as false or {}.
  if (value === undefined || value === false || (isObject(value) && Object.keys(value).length === 0))
    return [];
  return (Array.isArray(value) ? value : [value]).flatMap(namesIn).flatMap((entry) => {
    const given = isObject(entry) ? entry.name : entry;
    const group = scalarOf(given);
    if (group !== undefined || given === null || typeof given === 'string') return group ?? [];
    throw new Failure(
      'refused',
      'oidc_malformed_groups',
      `the claim "${name}" holds something that is no group`,
      {
        fields: { expected: 'text, an object with a name, or a map from names to objects', received: entry },
      },
    );
  });
}

/** Whether the provider says that the claim exists but was left out, as Entra does above 200 groups. */
export function isLeftOut(claims: JsonObject, name: string): boolean {
  if (claimAt(claims, name) !== undefined) return false;
  const { _claim_names: elsewhere, hasgroups } = claims;
  if (isObject(elsewhere) && Object.hasOwn(elsewhere, name)) return true;
  return name === 'groups' && (hasgroups === true || hasgroups === 'true');
}
