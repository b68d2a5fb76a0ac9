import { type Path, patternOf } from '../finding.ts';
import type { ObjectShape, Shape } from '../shape.ts';
import { isBlank, type Entry, type Tree } from './tree.ts';

/** A mapping that takes fixed keys. It has no node if the file leaves it out. */
export interface Place {
  shape: ObjectShape;
  path: Path;
  node?: Tree;
}

/** Far more than any place takes. Each unknown key causes a search, so a longer one would be quadratic. */
const MOST_SEARCHED = 200;

export const valueIn = (node: Tree | undefined, key: string): Tree | undefined =>
  node?.kind === 'mapping'
    ? node.entries.slice(0, MOST_SEARCHED).find((entry) => entry.key.text.toLowerCase() === key.toLowerCase())
        ?.value
    : undefined;

function objectShapeOf(shape: Shape, node: Tree | undefined): ObjectShape | undefined {
  if (shape.kind !== 'variants') return shape.kind === 'object' ? shape : undefined;
  const type = valueIn(node, shape.by);
  return type?.kind === 'scalar' ? shape.variants.get(type.text) : undefined;
}

/** The place and those within it, for the types that the file has chosen. Lists are left out. */
function* placesWithin(place: Place): Generator<Place> {
  yield place;
  for (const [key, inner] of place.shape.keys) {
    const node = valueIn(place.node, key);
    const shape = objectShapeOf(inner, node);
    if (shape) yield* placesWithin({ shape, path: [...place.path, key], node });
  }
}

/** For a key that lost its indentation. */
function* entriesOfLists({ shape, path, node }: Place): Generator<Place> {
  for (const [key, inner] of shape.keys) {
    const list = valueIn(node, key);
    const last = list?.kind === 'sequence' ? list.items.at(-1) : undefined;
    const item = last && inner.kind === 'list' && objectShapeOf(inner.item, last);
    if (item) yield { shape: item, path: [...path, key, 0], node: last };
  }
}

function fits(shape: Shape, value: Tree): boolean {
  if (shape.kind === 'anything' || isBlank(value)) return true;
  if (shape.kind === 'union') return shape.options.some((option) => fits(option, value));
  const isMapping = ['object', 'variants', 'map'].includes(shape.kind);
  return value.kind === (isMapping ? 'mapping' : shape.kind === 'list' ? 'sequence' : 'scalar');
}

const isNextTo = (one: Path, other: Path): boolean =>
  [one, other].some((inner, index) => patternOf(inner.slice(0, -1)) === patternOf(index === 0 ? other : one));

/**
 * Where a key would work and mean what its writer meant. `around` holds the places that enclose it, its own last.
 * A key in one entry of a list is never sent to a section that all entries share.
 */
export function placesFor({ key: { text }, value }: Entry, around: Place[]): Place[] {
  const here = around.at(-1);
  const scope = around.findLast(({ path }) => path.length === 0 || typeof path.at(-1) === 'number');
  if (!here || !scope) return [];
  const outside = around.slice(0, around.indexOf(scope));
  const takes = (place: Place): boolean => {
    const [name, shape] =
      [...place.shape.keys].find(([key]) => key.toLowerCase() === text.toLowerCase()) ?? [];
    if (!name || !shape || !fits(shape, value)) return false;
    // A plain word such as "name" means something else in each place, so it is at most indented wrongly.
    const isSection = place.path.length === 0 && value.kind !== 'scalar';
    const isInList = typeof place.path.at(-1) === 'number' && place.path.length > here.path.length;
    return /[A-Z]/.test(name) || isSection || (!isInList && isNextTo(place.path, here.path));
  };
  return [...placesWithin(scope), ...outside, ...entriesOfLists(here)].filter(takes);
}
