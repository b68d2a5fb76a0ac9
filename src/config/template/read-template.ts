import { dirname } from 'node:path';
import { errorAt, type Problem } from '../finding.ts';
import type { Reading } from '../read/reading.ts';
import type { Tree } from '../read/tree.ts';
import type { ValueSources } from '../read/value-reader.ts';
import { parseTree } from '../read/yaml-tree.ts';
import { templateSign } from './detect.ts';
import { Surroundings } from './functions.ts';
import { renderTemplate } from './render.ts';
import type { Rendering } from './rendering.ts';

const TAKEN_AS_TEXT =
  'this looks like a template, but only "dex serve" renders it; to have it rendered always, start the file with the line {{/* template */}}';

const MAX_PROBLEMS = 1000;

/** The template's own line may be sound, so the parser's words would send people looking in vain. */
function blameInsertion(problem: Problem, rendering: Rendering): Problem {
  const { text } = rendering;
  const offset = problem.offset ?? 0;
  const end = text.indexOf('\n', offset);
  const line = { from: text.lastIndexOf('\n', offset - 1) + 1, to: end < 0 ? text.length : end };
  const culprit = rendering.insertionsAt(line).findLast((one) => /^@|[^\w./:@=+$-]|:$/.test(one.text));
  if (!culprit) return problem;
  const fix =
    culprit.text.trimEnd().includes('\n') || !culprit.text.endsWith('\n')
      ? 'quote'
      : 'strings.TrimSpace | quote';
  return errorAt(
    culprit.from,
    `with what this action gives, the file is not valid YAML; if it is one value, end the action with | ${fix}, and put no quotes round it`,
  );
}

/** The values that could not be had, but for the secrets that this command does without. */
export function missingValues({ rendering, spared }: Reading): Problem[] {
  return (rendering?.insertions ?? [])
    .flatMap((one) => (one.missing === undefined || spared.has(one) ? [] : [errorAt(one.from, one.missing)]))
    .slice(0, MAX_PROBLEMS);
}

/** Like `parseTree`, but a template is rendered first, as Dex's image does it. */
export function parseTemplateOrYaml(
  file: string,
  text: string,
  { env, asDex }: ValueSources,
  reading: Reading,
): Tree | Problem[] {
  const sign = templateSign(text);
  if (!sign || !env) return parseTree(text);
  if (!sign.sure && !asDex) {
    // A file that is valid as it stands keeps its meaning.
    const plain = parseTree(text);
    if (!Array.isArray(plain)) {
      reading.report('warning', [], TAKEN_AS_TEXT, sign.offset);
      return plain;
    }
  }
  const surroundings = new Surroundings(env, dirname(file));
  const rendering = renderTemplate(text, surroundings);
  for (const path of surroundings.files()) reading.files.add(path);
  if (Array.isArray(rendering))
    return rendering.slice(0, MAX_PROBLEMS).map(({ offset, message }) => errorAt(offset, message));
  reading.rendering = rendering;
  const tree = parseTree(rendering.text);
  return Array.isArray(tree)
    ? tree.slice(0, MAX_PROBLEMS).map((one) => blameInsertion(one, rendering))
    : tree;
}
