import { messageOf } from '../../../connectors/failure.ts';
import { TemplateError } from './actions.ts';
import { isTrue, type Surroundings, type Value } from './functions.ts';
import { type Expression, type Node, parseTemplate } from './parse.ts';
import { Rendering } from './rendering.ts';

const MAX_CHARACTERS = 16_000_000;

class Renderer {
  readonly rendering: Rendering;
  #characters = 0;

  constructor(
    source: string,
    private readonly surroundings: Surroundings,
  ) {
    this.rendering = new Rendering(source);
  }

  run(nodes: Node[]): void {
    for (const node of nodes) {
      if (node.kind === 'text') {
        this.rendering.copy(node);
      } else if (node.kind === 'if') {
        const taken = node.branches.find(({ from, condition }) => !condition || this.#holds(condition, from));
        this.run(taken?.body ?? []);
      } else {
        try {
          this.rendering.insert(node, this.#evaluate(node.expression, node.from));
        } catch (error) {
          if (error instanceof TemplateError) throw error;
          this.rendering.insertMissing(node, messageOf(error));
        }
      }
    }
  }

  #holds(condition: Expression, offset: number): boolean {
    try {
      return isTrue(this.#evaluate(condition, offset));
    } catch (error) {
      throw new TemplateError(offset, messageOf(error));
    }
  }

  #evaluate(expression: Expression, offset: number): Value {
    const value = this.#valueOf(expression, offset);
    // Each step counts, since a row of `quote` doubles a text again and again.
    this.#characters += value.text.length;
    if (this.#characters <= MAX_CHARACTERS) return value;
    throw new TemplateError(offset, "the template's actions give more than 16 million characters; use less");
  }

  #valueOf(expression: Expression, offset: number): Value {
    if (expression.kind === 'literal') return expression.value;
    if (expression.kind === 'variable')
      return { text: this.surroundings.requiredVariable(expression.name), outside: true };
    const [head, tail] = expression.args;
    const first = this.#evaluate(head, offset);
    return expression.function.call(first, tail ? this.#evaluate(tail, offset) : first, this.surroundings);
  }
}

/**
 * Renders the part of gomplate that configs use. npm's Go templates take no functions or tell no positions.
 * A value that cannot be had is marked, and is no error yet.
 */
export function renderTemplate(source: string, surroundings: Surroundings): Rendering | TemplateError[] {
  const { nodes, errors } = parseTemplate(source);
  if (errors.length > 0) return errors;
  const renderer = new Renderer(source, surroundings);
  try {
    renderer.run(nodes);
    return renderer.rendering;
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    return [error];
  }
}
