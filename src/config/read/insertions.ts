import { nameOf, type Path } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import { isSecret, type Shape } from '../shape.ts';
import type { Reading } from './reading.ts';
import type { Tree } from './tree.ts';

/** Reports what a template's variables did to a value without anyone meaning it. */
export function reportInsertions(
  node: Tree,
  shape: Shape,
  path: Path,
  rules: KeyRules,
  reading: Reading,
): void {
  for (const { from, to, text, isEmpty, variable } of reading.insertionsAt(node)) {
    const empty = variable ? `the variable ${variable} is empty or not set` : 'this action gives nothing';
    const hasMore =
      node.kind === 'scalar' ? node.text !== '' : node.kind === 'sequence' && node.items.length > 0;
    const isPartOfSecret =
      node.kind === 'scalar' && hasMore && isSecret(shape) && !rules.isExpandedByDex(path);
    // The same places as for an empty $NAME, where a part that is missing could let someone in.
    if (isEmpty && (rules.needsVariable(path) || isPartOfSecret)) {
      reading.fail(path, `${empty}; give it a value`, from);
    } else if (isEmpty && !hasMore) {
      // Dex takes an empty filter, or an empty list of groups, for "everyone".
      reading.report(
        'warning',
        path,
        `${empty}, so ${nameOf(path)} is left empty; check that this is meant`,
        from,
      );
    } else if (node.from <= from && node.to < to && /^[ \t]*#/.test(text.slice(node.to - from))) {
      const what = 'YAML takes the end of what this action gives for a comment';
      reading.report('warning', path, `${what}; to keep it, end the action with | quote`, from);
    }
  }
}
