import type { z } from 'zod';
import { decodeText, isInCodePage, readConfigFile } from '../../connectors/kit/config-files.ts';
import { messageOf } from '../../connectors/failure.ts';
import { withoutUrlPasswords } from './effective.ts';
import { type Finding, keyOf, type Path, type Position, type Problem } from './finding.ts';
import type { KeyRules } from './key-rules.ts';
import { lastAtMost } from './last-at-most.ts';
import { Reading } from './read/reading.ts';
import { TreeReader } from './read/tree-reader.ts';
import type { ValueSources } from './read/value-reader.ts';
import { type Shape, shapeOf } from './shape.ts';
import { concealer } from './template/concealment.ts';
import { missingValues, parseTemplateOrYaml } from './template/read-template.ts';

/** A YAML file, read as far as it can be. */
export class Source {
  readonly reading = new Reading();
  readonly shape: Shape;
  /** As it is written, before any rendering. */
  readonly text: string = '';
  /** Undefined if the file could not be read or parsed. */
  readonly data: unknown;
  private readonly lineStarts: number[];

  constructor(
    readonly file: string,
    schema: z.ZodType,
    rules: KeyRules,
    sources: ValueSources,
  ) {
    this.shape = shapeOf(schema);
    let isGuessed = false;
    try {
      const bytes = readConfigFile(file);
      this.text = decodeText(bytes);
      isGuessed = isInCodePage(bytes);
    } catch (error) {
      this.reading.fail([], messageOf(error));
    }
    this.lineStarts = [0, ...Array.from(this.text.matchAll(/\n/g), ({ index }) => index + 1)];
    if (this.reading.hasFailed([])) return;
    const tree = parseTemplateOrYaml(file, this.text, sources, this.reading);
    if (isGuessed) {
      const message = 'this is not UTF-8, so it is read as Windows-1252; save the file as UTF-8 to be sure';
      const offset = (this.reading.rendering ?? this).text.search(/\P{ASCII}/u);
      this.reading.report('warning', [], message, Math.max(offset, 0));
    }
    if (Array.isArray(tree)) {
      for (const { message, offset } of tree) this.reading.fail([], message, offset);
    } else {
      this.reading.place([], tree.from);
      this.data = new TreeReader(this.shape, rules, this.reading, sources).read(tree) ?? undefined;
    }
    const missing = missingValues(this.reading);
    if (missing.length === 0) return;
    // The other findings may only follow from the gaps.
    this.reading.problems = missing;
    this.data = undefined;
  }

  positions(): (path: Path) => Position | undefined {
    return (path) => {
      const offset = this.reading.offsetOf(path);
      return offset === undefined ? undefined : this.positionAt(offset);
    };
  }

  /** Where the file, as it is written, has what was read at an offset. */
  positionAt(offsetRead: number): Position {
    const offset = this.reading.rendering?.templateOffset(offsetRead) ?? offsetRead;
    const index = lastAtMost(this.lineStarts, offset, (start) => start);
    return { line: index + 1, column: offset - (this.lineStarts[index] ?? 0) + 1 };
  }

  offsetAt({ line, column }: Position): number {
    return (this.lineStarts[line - 1] ?? 0) + column - 1;
  }

  /** In the order of the file, each once. `strict` makes errors of slips. */
  findings(strict: boolean): Finding[] {
    const { rendering, problems } = this.reading;
    const conceal = rendering && problems.length > 0 ? concealer(this.text, rendering.insertions) : String;
    const locate = ({ level, path, message, offset }: Problem): Finding => ({
      file: this.file,
      ...this.positionAt(offset ?? this.reading.nearestOffset(path)),
      severity: level === 'error' || (strict && level === 'slip') ? 'error' : 'warning',
      message: withoutUrlPasswords(conceal(message)).replace(/\n\s*/g, ' '),
      key: keyOf(path),
    });
    const all = problems.map(locate);
    const distinct = new Map(all.map((one) => [`${one.line}:${one.column}:${one.message}`, one]));
    return [...distinct.values()].sort((one, other) => one.line - other.line || one.column - other.column);
  }
}
