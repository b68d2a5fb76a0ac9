import type { Path } from './finding.ts';
import { patternOf } from './finding.ts';
import { closest } from './suggest.ts';

/**
 * What the reader must know of a feature's keys beyond their types. Most slips are forgiven as Dex forgives
 * them, but not in the keys that keep people out. A place is a path without positions: `list[].key`.
 */
export interface KeyTraits {
  /** Places of access rules. An unknown key, a blank or an empty variable in one is an error. */
  rulePlaces?: RegExp[];
  /** Places of maps whose values rules select by, and which are as strict. */
  selectorPlaces?: RegExp[];
  /** Further places where an unknown key is an error. */
  closedPlaces?: RegExp[];
  /** Dex has none of these, so no file of Dex's has one blank. Its own are often `""` or null. */
  neverBlank?: string[];
  /** Names that can only belong to a rule, wherever they stand. */
  ruleKeys?: string[];
  /** The keys under which rules belong. */
  ruleHomes?: string[];
  /** Further names that keep people out, so that one which is misspelt or misplaced is an error. */
  guardKeys?: string[];
  /** The same for common words, which count only at one place. */
  localGuardKeys?: [place: string, key: string][];
  /** Names of the keys that hold groups. */
  groupKeys?: string[];
  /** Names of the lists whose entries are single words. */
  wordLists?: string[];
  /** What to say of an unknown key, by its place with the key in lower case. */
  advice?: [place: string, fix: string][];
  /** Places that a tool fills in beside what people wrote, so that a near miss there loses nothing. */
  filledByTools?: string[];
  /** Keys that name a variable to read in place of a value. */
  variableKeys?: [place: string, key: string][];
  /** Keys that take a web address in place of a file. */
  urlKeys?: [fileKey: string, urlKey: string][];
  /** Dex expands variables only here, so only here can every `$name` be taken for one. */
  expandedByDex?: RegExp[];
  /** Further places where a `$name` taken as text, or an empty variable, could let someone in. */
  needsVariable?: string[];
  /** Secrets that Dex reads as written, so that `$name` is a variable only if one is set. */
  literalInDex?: string[];
  /** Places of text that is only shown, and never matched. */
  onlyShown?: RegExp[];
}

function isAt(places: RegExp[] = [], path: Path): boolean {
  const place = patternOf(path);
  return places.some((pattern) => pattern.test(place));
}

const lists = (list: string[] = [], item: string): boolean => list.includes(item);

const valuesAt = (pairs: [string, string][] = [], place: string): string[] =>
  pairs.flatMap(([at, value]) => (at === place ? value : []));

/** The traits of all the features in one file. */
export class KeyRules {
  readonly #traits: KeyTraits = {};

  constructor(...features: KeyTraits[]) {
    const merged = this.#traits as Record<string, unknown[]>;
    for (const [trait, list] of features.flatMap(
      (feature) => Object.entries(feature) as [string, unknown[]][],
    )) {
      merged[trait] = [...(merged[trait] ?? []), ...list];
    }
  }

  isInRule(path: Path): boolean {
    return isAt(this.#traits.rulePlaces, path);
  }

  /** A value of a rule, or one that rules select by. */
  decidesAccess(path: Path): boolean {
    const holder = path.slice(0, -1);
    return this.isInRule(holder) || isAt(this.#traits.selectorPlaces, holder);
  }

  takesNoUnknownKey(path: Path): boolean {
    return this.isInRule(path) || isAt(this.#traits.closedPlaces, path);
  }

  mayBeBlank(path: Path): boolean {
    return !lists(this.#traits.neverBlank, patternOf(path));
  }

  isRuleKey(key: string): boolean {
    return (this.#traits.ruleKeys ?? []).some((name) => name.toLowerCase() === key.toLowerCase());
  }

  ruleHomes(): string[] {
    return this.#traits.ruleHomes ?? [];
  }

  /** The guard that a key, unknown under `path`, was meant as. */
  guardNamed(key: string, path: Path): string | undefined {
    const local = valuesAt(this.#traits.localGuardKeys, patternOf(path));
    return closest(key, [...(this.#traits.ruleKeys ?? []), ...(this.#traits.guardKeys ?? []), ...local]);
  }

  holdsGroups(path: Path): boolean {
    return lists(this.#traits.groupKeys, path.findLast((step) => typeof step === 'string') ?? '');
  }

  holdsWords(path: Path): boolean {
    return lists(this.#traits.wordLists, String(path.at(-2)));
  }

  adviceOn(key: string, path: Path): string | undefined {
    return valuesAt(this.#traits.advice, patternOf([...path, key.toLowerCase()]))[0];
  }

  isFilledByTools(path: Path): boolean {
    return lists(this.#traits.filledByTools, patternOf(path));
  }

  variableKeyFor(path: Path): string | undefined {
    return valuesAt(this.#traits.variableKeys, patternOf(path))[0];
  }

  urlKeyFor(path: Path): string | undefined {
    return valuesAt(this.#traits.urlKeys, String(path.at(-1)))[0];
  }

  isExpandedByDex(path: Path): boolean {
    return isAt(this.#traits.expandedByDex, path);
  }

  needsVariable(path: Path): boolean {
    return this.decidesAccess(path) || lists(this.#traits.needsVariable, patternOf(path));
  }

  isLiteralInDex(path: Path): boolean {
    return lists(this.#traits.literalInDex, patternOf(path));
  }

  isOnlyShown(path: Path): boolean {
    return path.at(-1) === 'name' || isAt(this.#traits.onlyShown, path);
  }
}
