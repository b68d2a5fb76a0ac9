import { type Level, type Path, patternOf } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import type { Shape } from '../shape.ts';
import { closest, oneOf } from '../suggest.ts';
import { type Place, placesFor, valueIn } from './misplaced-keys.ts';
import { NO_BREAK_INDENT } from './syntax.ts';
import type { Entry, Tree } from './tree.ts';

function holdsRules(tree: Tree, rules: KeyRules): boolean {
  if (tree.kind === 'scalar') return false;
  if (tree.kind === 'sequence') return tree.items.some((item) => holdsRules(item, rules));
  return tree.entries.some(({ key, value }) => rules.isRuleKey(key.text) || holdsRules(value, rules));
}

function* keysIn(shape: Shape, path: Path): Generator<[key: string, home: string]> {
  if (shape.kind === 'list') yield* keysIn(shape.item, [...path, 0]);
  if (shape.kind === 'variants') for (const variant of shape.variants.values()) yield* keysIn(variant, path);
  if (shape.kind !== 'object') return;
  for (const [key, inner] of shape.keys) {
    yield [key, patternOf(path)];
    yield* keysIn(inner, [...path, key]);
  }
}

/** For each key in lower case, the places where it is known. */
export function homesOfKeys(root: Shape): Map<string, Set<string>> {
  const homes = new Map<string, Set<string>>();
  for (const [key, home] of keysIn(root, [])) {
    homes.set(key.toLowerCase(), (homes.get(key.toLowerCase()) ?? new Set<string>()).add(home));
  }
  return homes;
}

export interface Verdict {
  level: Level;
  message: string;
  /** The key that was meant. */
  meant?: string;
}

const MOST_LISTED = 6;
const FOR_ANOTHER_TYPE = 'it is for another type, so remove it';

const moveTo = (homes: string[]): string =>
  `move it ${oneOf(homes.map((home) => (home ? `under ${home}` : 'to the top level')))}`;

/** A guard that is removed lets people in, so every place where it would work is worth naming. */
function fixForGuard(homes: Set<string> | undefined, path: Path): string {
  const here = patternOf(path);
  if (homes?.has(here)) return FOR_ANOTHER_TYPE;
  const all = [...(homes ?? [])];
  const near = all.filter((home) => home.startsWith(here) || here.startsWith(home));
  return all.length > 0 ? moveTo(near.length > 0 ? near : all) : 'remove it';
}

function fixFor(entry: Entry, around: Place[], known: string[], homes: Set<string> | undefined): string {
  const places = homes ? placesFor(entry, around) : [];
  const taken = places.find(({ node }) => valueIn(node, entry.key.text));
  if (taken)
    return `${patternOf(taken.path) || 'the top level'} has one already, so merge the two or remove this`;
  if (places.length > 0) return moveTo(places.map(({ path }) => patternOf(path)));
  if (homes?.has(patternOf(around.at(-1)?.path ?? []))) return FOR_ANOTHER_TYPE;
  return known.length > 0 && known.length <= MOST_LISTED
    ? `remove it, since a key here is ${oneOf(known)}`
    : 'remove it';
}

export function judgeUnknownKey(
  entry: Entry,
  around: Place[],
  known: string[],
  homes: Map<string, Set<string>>,
  rules: KeyRules,
): Verdict {
  const { value } = entry;
  const key = entry.key.text;
  const { path = [], node } = around.at(-1) ?? {};
  if (key.startsWith('\u00a0')) return { level: 'error', message: NO_BREAK_INDENT };
  const [, before] = /^([\w-]+)[:=]/.exec(key) ?? [];
  if (before)
    return { level: 'error', message: `"${before}" runs into its value; put a colon and a space after it` };
  const meant = closest(key, known);
  if (meant && rules.isFilledByTools([...path, meant]) && valueIn(node, meant))
    return { level: 'slip', message: `unknown key "${key}" beside "${meant}"; remove it` };
  if (meant) return { level: 'error', message: `unknown key "${key}"; did you mean "${meant}"?`, meant };
  const guard = rules.guardNamed(key, path);
  const buries = !guard && holdsRules(value, rules);
  const ownHomes = homes.get((guard ?? key).toLowerCase());
  const fix =
    rules.adviceOn(key, path) ??
    (buries && !ownHomes
      ? `the rules under it would do nothing, so put them under ${oneOf(rules.ruleHomes())}`
      : guard || buries
        ? fixForGuard(ownHomes, path)
        : fixFor(entry, around, known, ownHomes));
  const where = path.length > 0 ? `in ${patternOf(path)}` : 'at the top level';
  return {
    level: guard || buries || rules.takesNoUnknownKey(path) ? 'error' : 'slip',
    message: `unknown key "${key}" ${where}; ${fix}`,
  };
}
