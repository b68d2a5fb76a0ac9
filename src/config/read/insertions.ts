import type { Path } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import type { Reading } from './reading.ts';
import type { Tree } from './tree.ts';

/** Reports what a template's variables did to a value without anyone meaning it. */
export function reportInsertions(
  node: Tree,
  path: Path,
  { secret, rules }: { secret?: boolean; rules: KeyRules },
  reading: Reading,
): void {
  for (const { from, to, text, isEmpty } of reading.insertionsAt(node)) {
    const isPartOfSecret =
      secret && node.kind === 'scalar' && node.text !== '' && !rules.isExpandedByDex(path);
    // The same places as for an empty $NAME, where a part that is missing could let someone in.
    if (isEmpty && (rules.needsVariable(path) || isPartOfSecret))
      reading.fail(path, 'the variable of this action is empty or not set; give it a value', from);
    if (from <= node.to && node.to < to && /^[ \t]*#/.test(text.slice(node.to - from)) && node.from <= from) {
      const what = 'YAML takes the end of what this action gives for a comment';
      reading.report('warning', path, `${what}; to keep it, end the action with | quote`, from);
    }
  }
}
