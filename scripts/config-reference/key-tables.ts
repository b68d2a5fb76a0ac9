import { type Path, patternOf } from '../../src/config/finding.ts';
import { keyForms } from '../../src/config/read/key-forms.ts';
import type { ObjectShape, Shape, VariantsShape } from '../../src/config/shape.ts';
import { keyRules } from '../../src/service/config/schema.ts';

const code = (text: string): string => `\`${text}\``;

/** Escapes what Markdown would read as a tag, emphasis or the end of a cell. */
const cell = (text: string): string =>
  text.replace(/`[^`]*`|[<*_]/g, (found) => (found.length > 1 ? found : `\\${found}`)).replaceAll('|', '\\|');

function typeOf(shape: Shape): string {
  switch (shape.kind) {
    case 'text':
      return shape.secret ? 'secret' : (shape.holds ?? 'text');
    case 'boolean':
      return 'switch';
    case 'choice':
      return shape.values.filter(Boolean).map(code).join(', ');
    case 'list':
      return shape.item.kind === 'choice' ? `list of ${typeOf(shape.item)}` : `list (${typeOf(shape.item)})`;
    case 'map':
      return `map (${typeOf(shape.value)})`;
    case 'union':
      return shape.options.map(typeOf).join(' or ');
    case 'object':
    case 'variants':
      return 'keys';
    default:
      return shape.kind;
  }
}

function defaultOf({ optional, fallback }: Shape): string {
  if (!optional) return 'required';
  const written = (value: unknown): string =>
    typeof value === 'string' ? value : JSON.stringify(value).replaceAll('"', '').replaceAll(':', ': ');
  const values = [fallback ?? []].flat().map(written);
  return values
    .filter((value) => value !== '' && value !== '{}')
    .map(code)
    .join(', ');
}

/** The keys that stand under a value, and the path to them. */
function inside(shape: Shape, path: Path): [ObjectShape | VariantsShape, Path] | undefined {
  if (shape.kind === 'list') return inside(shape.item, [...path, 0]);
  if (shape.kind === 'union') return shape.options.map((option) => inside(option, path)).find(Boolean);
  return shape.kind === 'variants' || (shape.kind === 'object' && shape.keys.size > 0)
    ? [shape, path]
    : undefined;
}

class Reference {
  readonly sections: string[] = [];
  /** Keys that several sections share are listed once. */
  private readonly listedAt = new Map<Shape['schema'], string>();

  section(title: string, shape: ObjectShape | VariantsShape, path: Path): void {
    if (shape.kind === 'variants') return this.variants(title, shape, path);
    const index = this.sections.push('') - 1;
    const rows = [...this.rows(shape, path, path.length)].map(
      (cells) => `| ${cells.map(cell).join(' | ')} |`,
    );
    const head = ['| Key | Value | Default | Meaning |', '| --- | --- | --- | --- |'];
    this.sections[index] = [`### ${title}`, '', ...head, ...rows, ''].join('\n');
  }

  /** One table of the keys that all variants have, then one for each variant's own. */
  private variants(title: string, { by, variants }: VariantsShape, path: Path): void {
    const all = [...variants.values()];
    const [first] = all;
    const tag = first?.keys.get(by);
    if (!first || !tag) return;
    const isShared = (key: string): boolean =>
      all.every(({ keys }) => keys.get(key)?.schema === first.keys.get(key)?.schema);
    const choice: Shape = {
      ...tag,
      kind: 'choice',
      values: [...variants.keys()],
      description: 'Decides which keys `config` takes.',
    };
    const shared = [...first.keys].filter(([key]) => isShared(key));
    this.section(title, { ...first, keys: new Map([[by, choice], ...shared]) }, path);
    const signatures = new Set<string>();
    for (const [name, variant] of variants) {
      const own = [...variant.keys].filter(
        ([key, shape]) => key !== by && !isShared(key) && inside(shape, []),
      );
      const signature = own
        .map(([, shape]) => (shape.kind === 'object' ? [...shape.keys.keys()].join() : ''))
        .join();
      // A second name for a type has nothing of its own.
      if (own.length === 0 || signatures.has(signature)) continue;
      signatures.add(signature);
      this.section(`${title}, ${by} ${name}`, { ...variant, keys: new Map(own) }, path);
    }
  }

  private *rows(shape: ObjectShape, path: Path, depth: number): Generator<string[]> {
    const forms = keyForms(shape, path, keyRules);
    for (const [key, value] of shape.keys) {
      const names = forms
        .filter((form) => form.key === key)
        .map(({ name }) => code(patternOf([...path.slice(depth), name])));
      const [inner, innerPath = []] = inside(value, [...path, key]) ?? [];
      const earlier = inner && this.listedAt.get(value.schema);
      const meaning = [value.description, earlier && `Its keys are as under ${earlier}.`]
        .filter(Boolean)
        .join(' ');
      if (meaning || !inner || path.length === 0)
        yield [names.join(', '), typeOf(value), defaultOf(value), meaning];
      if (!inner || earlier) continue;
      this.listedAt.set(value.schema, code(patternOf([...path, key])));
      if (inner.kind === 'object' && path.length > 0) yield* this.rows(inner, innerPath, depth);
      else this.section(patternOf([...path, key]), inner, innerPath);
    }
  }
}

export function keyTables(root: Shape): string {
  const reference = new Reference();
  if (root.kind === 'object') reference.section('Top level', root, []);
  return reference.sections.join('\n');
}
