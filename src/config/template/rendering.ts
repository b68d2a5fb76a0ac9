import { lastAtMost } from '../last-at-most.ts';
import type { Span } from '../read/tree.ts';
import type { Value } from './functions.ts';

/** A stretch of the rendered text, and where in the template it came from. */
interface Piece extends Span {
  origin: Span;
  copied: boolean;
}

/** What an action took from a variable or a file. */
export interface Insertion extends Span {
  text: string;
  /** The variable or the file gave nothing, and no default did. */
  isEmpty: boolean;
  /** The first that the action names. The rest of its text may hold a default for a secret. */
  variable: string | undefined;
  /** Why the value could not be had. A word stands in its place. */
  missing?: string;
}

/** The text that a template gave. Offsets are those of `text`, unless a name says otherwise. */
export class Rendering {
  text = '';
  readonly insertions: Insertion[] = [];
  readonly #pieces: Piece[] = [];

  constructor(private readonly template: string) {}

  copy(origin: Span): void {
    this.#append(origin, this.template.slice(origin.from, origin.to), true);
  }

  insert(origin: Span, { text, outside }: Value, missing?: string): void {
    const span = this.#append(origin, text, false);
    const [, variable] =
      /(?:\.Env\.|getenv\s+")([\w.-]+)/i.exec(this.template.slice(origin.from, origin.to)) ?? [];
    if (outside)
      this.insertions.push({ ...span, text, isEmpty: ['', '""'].includes(text.trim()), variable, missing });
  }

  insertMissing(origin: Span, reason: string): void {
    this.insert(origin, { text: 'missing', outside: true }, reason);
  }

  /** Those that lie in the span, reach into it or touch it. */
  insertionsAt({ from, to }: Span): Insertion[] {
    const end = lastAtMost(this.insertions, to, (insertion) => insertion.from) + 1;
    const start = lastAtMost(this.insertions, from - 1, (insertion) => insertion.to) + 1;
    return this.insertions.slice(start, end);
  }

  /** All that an action gave points to its opening braces. */
  templateOffset(offset: number): number {
    let index = lastAtMost(this.#pieces, offset, ({ from }) => from);
    // An action that gave nothing is still what stands at this place.
    while (this.#pieces[index - 1]?.from === offset) index--;
    const piece = this.#pieces[index];
    if (!piece) return 0;
    return piece.origin.from + (piece.copied ? Math.min(offset, piece.to) - piece.from : 0);
  }

  /** Carries marks over to the template. An action is marked only if all that it gave is. */
  templateMarks(marks: Uint8Array): Uint8Array {
    const carried = new Uint8Array(this.template.length);
    for (const { from, to, origin, copied } of this.#pieces) {
      const own = marks.subarray(from, to);
      if (copied) carried.set(own, origin.from);
      else if (to > from && !own.includes(0)) carried.fill(1, origin.from, origin.to);
    }
    return carried;
  }

  #append(origin: Span, text: string, copied: boolean): Span {
    const span = { from: this.text.length, to: this.text.length + text.length };
    this.text += text;
    this.#pieces.push({ ...span, origin, copied });
    return span;
  }
}
