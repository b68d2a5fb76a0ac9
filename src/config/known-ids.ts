import type { Level, Path, Problem } from './finding.ts';
import { error } from './finding.ts';
import { closest, oneOf } from './suggest.ts';

const MOST_LISTED = 8;
const MOST_SUGGESTIONS = 50;

/** The ids of one kind of thing. `open` says that more may exist outside the file. */
export class KnownIds {
  private readonly ids: Set<string>;
  private misses = 0;

  constructor(
    private readonly kind: string,
    ids: string[],
    private readonly open: boolean,
  ) {
    this.ids = new Set(ids);
  }

  *expect(id: string | undefined, path: Path, level: Level): Generator<Problem> {
    if (id === undefined || this.ids.has(id)) return;
    const meant = ++this.misses <= MOST_SUGGESTIONS ? closest(id, this.ids) : undefined;
    const few = this.ids.size > 0 && this.ids.size <= MOST_LISTED;
    const fix = meant
      ? `did you mean "${meant}"?`
      : few
        ? `use ${oneOf([...this.ids])}`
        : 'add it, or remove this';
    const unless = this.open ? ' in this file' : '';
    yield {
      level: this.open ? 'warning' : level,
      path,
      message: `no ${this.kind}${unless} has the id "${id}"; ${fix}`,
    };
  }

  *expectAll(ids: string[] = [], path: Path): Generator<Problem> {
    for (const [index, id] of ids.entries()) if (id !== '*') yield* this.expect(id, [...path, index], 'slip');
  }
}

export function* duplicateProblems(kind: string, named: [name: string, path: Path][]): Generator<Problem> {
  const seen = new Set<string>();
  for (const [name, path] of named) {
    if (seen.has(name))
      yield error(path, `an earlier ${kind} has the ${String(path.at(-1))} "${name}"; choose another`);
    seen.add(name);
  }
}

/** The indexes of the values that an earlier one equals. */
export function repeats(values: string[]): number[] {
  const seen = new Set<string>();
  return values.flatMap((value, index) => (seen.size === seen.add(value).size ? [index] : []));
}
