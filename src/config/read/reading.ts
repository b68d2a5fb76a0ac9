import { keyOf, type Level, type Path, type Problem } from '../finding.ts';
import type { Insertion, Rendering } from '../template/rendering.ts';
import { isNull, type Span, type Tree } from './tree.ts';

/** What is learnt about a file while its values are read. */
export class Reading {
  problems: Problem[] = [];
  readonly files = new Set<string>();
  readonly certificates: { path: Path; source: string }[] = [];
  /** The parts of the source that are known to hold no secret. An excerpt shows nothing else. */
  readonly harmless: Span[] = [];
  /** Outweighs `harmless`, since an alias can use one value in two places. */
  readonly secret: Span[] = [];
  /** Set for a template. Every offset is then one of the rendered text. */
  rendering: Rendering | undefined;
  /** What a template could not get, and this command does not need. */
  readonly spared = new Set<Insertion>();
  private readonly offsets = new Map<string, number>();
  private readonly failed = new Set<string>();

  /** What a template put into a value, or into the white space round it, which YAML leaves out. */
  insertionsAt(node: Tree): Insertion[] {
    if (!this.rendering) return [];
    const { text } = this.rendering;
    let { from, to } = node;
    while (/[ \t]/.test(text.charAt(from - 1))) from--;
    // A value that is missing may have been due on a later line.
    const space = isNull(node) ? /\s/ : /[ \t]/;
    while (space.test(text.charAt(to))) to++;
    return this.rendering.insertionsAt({ from, to });
  }

  place(path: Path, offset: number): void {
    this.offsets.set(keyOf(path), offset);
  }

  offsetOf(path: Path): number | undefined {
    return this.offsets.get(keyOf(path));
  }

  /** Where the value is written, or else the closest thing that holds it. */
  nearestOffset(path: Path): number {
    return this.offsetOf(path) ?? (path.length > 0 ? this.nearestOffset(path.slice(0, -1)) : 0);
  }

  report(level: Level, path: Path, message: string, offset?: number): void {
    this.problems.push({ level, path, message, offset });
  }

  /** Reports a value as unusable, so that later checks keep quiet about it. */
  fail(path: Path, message: string, offset?: number): void {
    this.report('error', path, message, offset);
    this.excuse(path);
  }

  excuse(path: Path): void {
    this.failed.add(keyOf(path));
  }

  hasFailed(path: Path): boolean {
    return this.failed.has(keyOf(path)) || (path.length > 0 && this.hasFailed(path.slice(0, -1)));
  }
}
