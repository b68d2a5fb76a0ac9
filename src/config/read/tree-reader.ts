import { nameOf, type Path } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import type { ObjectShape, Shape, VariantsShape } from '../shape.ts';
import { closest, oneOf } from '../suggest.ts';
import { reportInsertions } from './insertions.ts';
import { type KeyForm, keyForms } from './key-forms.ts';
import type { Place } from './misplaced-keys.ts';
import type { Reading } from './reading.ts';
import { emptyValue, mismatch } from './scalars.ts';
import { dataOf, type Entry, isBlank, type Mapping, type Tree } from './tree.ts';
import { homesOfKeys, judgeUnknownKey } from './unknown-keys.ts';
import { STAND_IN, type ValueSources, ValueReader } from './value-reader.ts';

const FITS: Record<'mapping' | 'sequence', Shape['kind'][]> = {
  mapping: ['object', 'variants', 'map'],
  sequence: ['list'],
};

/** A top-level `x-` key is a place for anchors. Charts write `config: {}` even for a type that takes none. */
function isPassedOver({ key, value }: Entry, path: Path): boolean {
  if (path.length === 0) return /^x-|^\$schema$/i.test(key.text);
  const isEmpty = isBlank(value) || (value.kind === 'mapping' && value.entries.length === 0);
  return key.text.toLowerCase() === 'config' && isEmpty;
}

/** Turns a tree into the plain data that a schema takes: keys in their proper case, values of the right type. */
export class TreeReader {
  private readonly values: ValueReader;
  private readonly forms = new Map<Map<string, Shape>, Map<string, KeyForm>>();
  /** The mappings that are being read, from the outermost. */
  private readonly around: Place[] = [];
  private homes: Map<string, Set<string>> | undefined;

  constructor(
    private readonly root: Shape,
    private readonly rules: KeyRules,
    private readonly reading: Reading,
    private readonly sources: ValueSources,
  ) {
    this.values = new ValueReader(rules, reading, sources);
  }

  read(node: Tree, shape = this.root, path: Path = []): unknown {
    if (shape.kind === 'anything') return dataOf(node);
    if (node.kind === 'scalar') {
      // Text where keys belong is often "secret:value" without its space.
      const misplaced = !isBlank(node) && [...FITS.mapping, ...FITS.sequence].includes(shape.kind);
      if (!misplaced) return this.values.read(node, shape, path);
    } else if (shape.kind === 'union') {
      const option = shape.options.find(({ kind }) => FITS[node.kind].includes(kind));
      if (option) return this.read(node, option, path);
    } else if (node.kind === 'mapping') {
      if (shape.kind === 'object') return this.object(node, shape, path);
      if (shape.kind === 'variants') return this.variant(node, shape, path);
      if (shape.kind === 'map') return this.map(node, shape.value, path);
    } else if (shape.kind === 'list') {
      const item = shape.secret ? { ...shape.item, secret: true } : shape.item;
      reportInsertions(node, shape, path, this.rules, this.reading);
      return node.items.map((inner, index) => {
        this.reading.place([...path, index], inner.from);
        return this.read(inner, item, [...path, index]);
      });
    }
    this.reading.fail(path, mismatch(shape, path));
    return null;
  }

  private map(node: Mapping, shape: Shape, path: Path): Record<string, unknown> {
    const data = new Map<string, unknown>();
    for (const { key, value, merged } of node.entries) {
      const inner = [...path, key.text];
      this.reading.harmless.push(key);
      if (data.has(key.text)) {
        if (!merged) this.reading.report('error', inner, `"${key.text}" is given twice; keep one`, key.from);
        continue;
      }
      this.reading.place(inner, key.from);
      if (key.text === '__proto__') this.reading.fail(inner, 'this name is reserved; choose another');
      data.set(key.text, this.read(value, shape, inner));
    }
    return Object.fromEntries([...data].filter(([, value]) => value !== undefined));
  }

  private variant(node: Mapping, shape: VariantsShape, path: Path): unknown {
    const { by, variants } = shape;
    const entry = node.entries.find(({ key }) => closest(key.text, [by]));
    const inner = [...path, by];
    const values = [...variants.keys()];
    if (entry) {
      this.reading.place(inner, entry.key.from);
      this.reading.harmless.push(entry.key);
    }
    const [first] = variants.values();
    const tag = first?.keys.get(by);
    const written = entry && tag && this.read(entry.value, { ...tag, kind: 'choice', values }, inner);
    const chosen = written ?? (shape.fallback as Record<string, unknown> | undefined)?.[by];
    const variant = typeof chosen === 'string' && !this.reading.hasFailed(inner) && variants.get(chosen);
    if (variant && (written || !node.entries.some(({ key }) => /^config$/i.test(key.text)))) {
      return this.object(node, variant, path, { [by]: chosen });
    }
    if (!this.reading.hasFailed(inner))
      this.reading.fail(inner, `${nameOf(path)} has no ${by}; add ${by}: ${oneOf(values)}`);
    this.reading.excuse(path);
    // Its id still counts, so that whatever names it is not reported as well.
    const id = node.entries.find(({ key }) => /^id$/i.test(key.text));
    return { id: id && dataOf(id.value) };
  }

  private object(node: Mapping, shape: ObjectShape, path: Path, preset = {}): Record<string, unknown> {
    const data: Record<string, unknown> = { ...preset };
    const given = new Map<string, KeyForm>();
    this.around.push({ shape, path, node });
    const entries = [...this.recognise(node, shape, path)];
    for (const [entry, form] of entries) {
      const inner = [...path, form.key];
      const rival = given.get(form.key);
      if (isBlank(entry.value) && (form.source !== 'value' || (rival && rival !== form))) continue;
      if (rival && (rival === form || data[form.key] !== undefined)) {
        const what =
          rival === form ? `${form.name} is given twice` : `${rival.name} and ${form.name} are both set`;
        if (!entry.merged) this.reading.report('error', inner, `${what}; keep one`, entry.key.from);
        continue;
      }
      given.set(form.key, form);
      this.reading.place(inner, entry.key.from);
      if (form.key in preset) continue;
      const value =
        form.source === 'value'
          ? this.read(entry.value, form.shape, inner)
          : this.values.fetch(entry.value, form, inner);
      if (value !== undefined) data[form.key] = value;
    }
    this.around.pop();
    for (const [entry, { key, name }] of entries) {
      const inner = [...path, key];
      if (key in data || this.rules.mayBeBlank(inner) || this.reading.hasFailed(inner)) continue;
      this.reading.fail(inner, emptyValue(name), entry.key.from);
    }
    for (const [key, inner] of shape.keys) {
      if (key in data || inner.optional || inner.kind === 'anything') continue;
      const missing = [...path, key];
      const message = given.has(key)
        ? `${key} is empty; give it a value`
        : `${nameOf(path)} has no ${key}; add it`;
      if (!this.reading.hasFailed(missing)) this.reading.fail(missing, message);
      if (inner.kind === 'text') data[key] = STAND_IN;
    }
    return data;
  }

  /** Pairs each entry with the key it stands for. A misspelt key is reported, then read as the one meant. */
  private *recognise(node: Mapping, shape: ObjectShape, path: Path): Generator<[Entry, KeyForm]> {
    const forms = this.formsOf(shape, path);
    const written = new Set(node.entries.map(({ key }) => key.text.toLowerCase()));
    for (const entry of node.entries) {
      const { key, value } = entry;
      const form = forms.get(key.text.toLowerCase());
      // An unquoted secret with a comma in it, inside { }, ends in what looks like a key with no colon.
      const stray = !form && value.from === key.to && isBlank(value) && !/^[\w-]+[:=]/.test(key.text);
      if (!stray && !/[:=]/.test(key.text)) this.reading.harmless.push(key);
      if (form) yield [entry, form];
      else if (stray)
        this.reading.report('error', path, 'this has no colon; quote a value that holds a comma', key.from);
      else if (!isPassedOver(entry, path)) {
        this.homes ??= homesOfKeys(this.root);
        const names = [...forms.values()].map(({ name }) => name);
        const {
          level,
          message,
          meant = '',
        } = judgeUnknownKey(entry, this.around, names, this.homes, this.rules);
        this.reading.report(level, path, message, key.from);
        const intended = forms.get(meant.toLowerCase());
        if (intended && !written.has(meant.toLowerCase())) {
          if (value.kind === 'scalar') this.reading.secret.push(value);
          yield [{ ...entry, merged: true }, intended];
        }
      }
    }
  }

  private formsOf(shape: ObjectShape, path: Path): Map<string, KeyForm> {
    let forms = this.forms.get(shape.keys);
    if (!forms) {
      const usable = keyForms(shape, path, this.rules).filter(
        ({ source }) => this.sources.env ?? source === 'value',
      );
      forms = new Map(usable.map((form) => [form.name.toLowerCase(), form]));
      this.forms.set(shape.keys, forms);
    }
    return forms;
  }
}
