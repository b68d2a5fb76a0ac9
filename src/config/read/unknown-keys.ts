import { type Level, type Path, patternOf } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import type { Shape } from '../shape.ts';
import { closest, oneOf } from '../suggest.ts';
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

function fixFor(homes: Set<string> | undefined, path: Path): string {
  const here = patternOf(path);
  if (homes?.has(here)) return 'it is for another type, so remove it';
  const all = [...(homes ?? [])];
  const near = all.filter((home) => home.startsWith(here) || here.startsWith(home));
  const places = (near.length > 0 ? near : all).map((home) => (home ? `under ${home}` : 'to the top level'));
  return places.length > 0 && places.length < 4 ? `move it ${oneOf(places)}` : 'remove it';
}

export function judgeUnknownKey(
  { key: { text: key }, value }: Entry,
  path: Path,
  known: string[],
  homes: Map<string, Set<string>>,
  rules: KeyRules,
): Verdict {
  if (key.startsWith('\u00a0')) return { level: 'error', message: NO_BREAK_INDENT };
  const [, before] = /^([\w-]+)[:=]/.exec(key) ?? [];
  if (before)
    return { level: 'error', message: `${before} runs into its value; put a colon and a space after it` };
  const meant = closest(key, known);
  if (meant) return { level: 'error', message: `unknown key "${key}"; did you mean "${meant}"?`, meant };
  const guard = rules.guardNamed(key, path);
  const buries = !guard && holdsRules(value, rules);
  const fix =
    rules.adviceOn(key, path) ??
    (buries && !homes.has(key.toLowerCase())
      ? `the rules under it would do nothing, so put them under ${oneOf(rules.ruleHomes())}`
      : fixFor(homes.get((guard ?? key).toLowerCase()), path));
  const where = path.length > 0 ? `in ${patternOf(path)}` : 'at the top level';
  return {
    level: guard || buries || rules.takesNoUnknownKey(path) ? 'error' : 'slip',
    message: `unknown key "${key}" ${where}; ${fix}`,
  };
}
