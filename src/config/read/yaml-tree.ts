import { isAlias, isMap, isScalar, type ParsedNode, type Scalar as YamlScalar, type YAMLMap } from 'yaml';
import type { Problem } from '../finding.ts';
import { parseDocuments, TooLargeError } from './documents.ts';
import { syntaxProblems } from './syntax.ts';
import { type Entry, isNull, MAX_DEPTH, type Scalar, type Span, TOO_DEEP, type Tree } from './tree.ts';

/** In characters, with each value counted as `VALUE_SIZE` more than its text. */
const MAX_ALIAS_SIZE = 8_000_000;
const VALUE_SIZE = 16;
const STANDARD_TAG = 'tag:yaml.org,2002:';

/** Follows aliases and merge keys. An alias shares its anchor's tree, so a bomb is measured, never built. */
class TreeBuilder {
  private readonly anchors = new Map<string, { tree: Tree; size: number }>();
  private size = 0;
  private aliasSize = 0;

  constructor(private readonly source: string) {}

  build(node: ParsedNode | null, offset: number, depth: number): Tree {
    if (!node) return { kind: 'scalar', text: '', isNull: true, from: offset, to: offset };
    const span = { from: node.range[0], to: node.range[1] };
    if (depth > MAX_DEPTH) throw new TooLargeError(span.from, TOO_DEEP);
    if (isAlias(node)) return this.follow(node.source, span.from);
    if (node.tag && !node.tag.startsWith(STANDARD_TAG)) {
      const start = this.source.lastIndexOf('!', span.from);
      throw new TooLargeError(
        start,
        'YAML reads a value that starts with ! as a tag; put the value in single quotes',
      );
    }
    if (node.anchor && isScalar(node) && node.type === 'PLAIN' && node.source === '') {
      throw new TooLargeError(
        this.source.lastIndexOf(`&${node.anchor}`, span.from),
        'YAML reads a value that starts with & as an anchor; put the value in single quotes',
      );
    }
    const sizeBefore = this.size;
    this.size += VALUE_SIZE;
    const tree: Tree = isScalar(node)
      ? this.scalar(node, span)
      : isMap(node)
        ? { kind: 'mapping', entries: this.entries(node, depth + 1), ...span }
        : {
            kind: 'sequence',
            items: node.items.map((item) => this.build(item, span.from, depth + 1)),
            ...span,
          };
    if (node.anchor) this.anchors.set(node.anchor, { tree, size: this.size - sizeBefore });
    return tree;
  }

  private follow(name: string, offset: number): Tree {
    const anchor = this.anchors.get(name);
    if (!anchor) {
      throw new TooLargeError(
        offset,
        'no anchor above has this name; define it with &, or quote a value that starts with *',
      );
    }
    this.size += anchor.size;
    this.aliasSize += anchor.size;
    if (this.aliasSize > MAX_ALIAS_SIZE) {
      throw new TooLargeError(
        offset,
        'aliases expand to more than 8 million characters; use fewer aliases of aliases',
      );
    }
    return anchor.tree;
  }

  private scalar(node: YamlScalar.Parsed, span: Span): Scalar {
    const text = node.source;
    const plain = node.type === 'PLAIN' && node.tag !== `${STANDARD_TAG}str`;
    this.size += text.length;
    return {
      kind: 'scalar',
      text,
      isNull: plain && /^(?:|~|null|Null|NULL)$/.test(text),
      folded: plain && /\n *- /.test(this.source.slice(span.from, span.to)),
      ...span,
    };
  }

  private entries(node: YAMLMap.Parsed, depth: number): Entry[] {
    const own: Entry[] = [];
    const merged: Entry[] = [];
    for (const pair of node.items) {
      const key = this.build(pair.key, node.range[0], depth);
      if (key.kind !== 'scalar') {
        throw new TooLargeError(key.from, 'a key must be plain text; quote a value that starts with { or [');
      }
      const value = this.build(pair.value, key.to, depth);
      if (key.text !== '<<') {
        own.push({ key, value });
        continue;
      }
      for (const source of value.kind === 'sequence' ? value.items : [value]) {
        if (source.kind !== 'mapping')
          throw new TooLargeError(key.from, '<< merges keys; give it an alias of a mapping');
        for (const entry of source.entries) merged.push({ ...entry, merged: true });
      }
    }
    return [...own, ...merged];
  }
}

/** The tree of a YAML or JSON text, or else what keeps it from being read. */
export function parseTree(source: string): Tree | Problem[] {
  try {
    const documents = parseDocuments(source);
    const problems = syntaxProblems(
      documents.flatMap(({ errors }) => errors),
      source,
    );
    if (problems.length > 0) return problems;
    const builder = new TreeBuilder(source);
    const [tree, second] = documents
      .map(({ contents }) => builder.build(contents, 0, 0))
      .filter((one) => !isNull(one));
    if (!tree) throw new TooLargeError(0, 'the file is empty; start from config.example.yaml');
    if (second)
      throw new TooLargeError(second.from, 'a second YAML document starts here; remove the --- line above');
    return tree;
  } catch (error) {
    if (!(error instanceof TooLargeError)) throw error;
    return [{ level: 'error', path: [], offset: error.offset, message: error.message }];
  }
}
