import { resolve } from 'node:path';
import { decodeText, readConfigFile } from '../../../connectors/kit/config-files.ts';
import { mayBeShown } from '../read/key-forms.ts';
import { variable } from '../read/variables.ts';

export interface Value {
  text: string;
  /** Came from a variable or a file, so it may be a secret. */
  outside?: boolean;
  /** The literals `false` and `0`. Any other text but the empty one is true, as in Go. */
  isZero?: boolean;
}

export const isTrue = ({ text, isZero }: Value): boolean => text !== '' && !isZero;

/** The variables and files that a template can reach. */
export class Surroundings {
  readonly #files = new Map<string, string | undefined>();

  constructor(
    private readonly env: NodeJS.ProcessEnv,
    private readonly folder: string,
  ) {}

  /** Every file that was asked for. */
  files(): string[] {
    return [...this.#files.keys()];
  }

  requiredVariable(name: string): string {
    const text = variable(this.env, name);
    if (text !== undefined) return text;
    throw new Error(
      `the variable ${name} is not set; set it, or write getenv "${name}" if it may be missing`,
    );
  }

  /** As in gomplate, `NAME_FILE` can name a file that holds the value. */
  optionalVariable(name: string): string {
    const value = variable(this.env, name);
    const path = variable(this.env, `${name}_FILE`);
    return value || (path ? this.read({ text: path, outside: true }).trim() : '');
  }

  read({ text, outside }: Value): string {
    const label = outside && !mayBeShown(text) ? 'the file that this action names' : undefined;
    const path = resolve(this.folder, text);
    if (!this.#files.has(path)) this.#files.set(path, undefined);
    const content = this.#files.get(path) ?? decodeText(readConfigFile(path, label));
    this.#files.set(path, content);
    return content;
  }
}

export interface TemplateFunction {
  /** gomplate's short name first. */
  names: string[];
  /** What it takes; a piped value is the last. */
  usage: string;
  arity: [least: number, most: number];
  /** With one argument, `first` is `last`. */
  call(first: Value, last: Value, surroundings: Surroundings): Value;
}

export const FUNCTIONS: TemplateFunction[] = [
  {
    names: ['getenv', 'env.Getenv'],
    usage: 'getenv "NAME" or getenv "NAME" "default"',
    arity: [1, 2],
    call(name, fallback, surroundings) {
      const text = surroundings.optionalVariable(name.text);
      return text === '' && fallback !== name && fallback.text !== '' ? fallback : { text, outside: true };
    },
  },
  {
    names: ['file.Read'],
    usage: 'file.Read "PATH"',
    arity: [1, 1],
    call: (path, _, surroundings) => ({ text: surroundings.read(path), outside: true }),
  },
  {
    names: ['required', 'test.Required'],
    usage: 'getenv "NAME" | required "message"',
    arity: [1, 2],
    call(message, value) {
      if (value.text !== '') return value;
      const said = message.text === '' || message.outside ? '' : ` (${message.text})`;
      throw new Error(`a value that the template requires is empty${said}; set its variable`);
    },
  },
  {
    names: ['default', 'conv.Default'],
    usage: 'getenv "NAME" | default "value"',
    arity: [2, 2],
    // An empty default leaves an empty variable what it is, so that it is still reported.
    call: (fallback, value) => (isTrue(value) || fallback.text + value.text === '' ? value : fallback),
  },
  {
    names: ['quote', 'strings.Quote'],
    usage: '.Env.NAME | quote',
    arity: [1, 1],
    call: ({ text, outside }) => ({ text: JSON.stringify(text), outside }),
  },
  {
    names: ['strings.TrimSpace', 'trimSpace'],
    usage: 'file.Read "PATH" | strings.TrimSpace',
    arity: [1, 1],
    call: ({ text, outside }) => ({ text: text.trim(), outside }),
  },
];
