import { decodeText, readConfigFile } from '../../../connectors/kit/config-files.ts';
import type { Path } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import { isSecret, type ObjectShape, type Shape } from '../shape.ts';
import { variable } from './variables.ts';

/** One way to give a key's value: in place, in a file, or in a variable. */
export interface KeyForm {
  name: string;
  key: string;
  shape: Shape;
  source: 'value' | 'file' | 'variable';
}

export function keyForms({ keys }: ObjectShape, path: Path, rules: KeyRules): KeyForm[] {
  return [...keys].flatMap(([key, shape]) => {
    const forms: KeyForm[] = [{ name: key, key, shape, source: 'value' }];
    const name = rules.variableKeyFor([...path, key]);
    if (name) forms.push({ name, key, shape, source: 'variable' });
    if (isSecret(shape) && !keys.has(`${key}File`))
      forms.push({ name: `${key}File`, key, shape, source: 'file' });
    return forms;
  });
}

const looksLikeVariable = (text: string): boolean => /^\$?[A-Z_][A-Z\d_]*$/.test(text);

/** A value that is neither a path nor a variable's name may be the secret itself, under the wrong key. */
export const mayBeShown = (text: string): boolean =>
  looksLikeVariable(text) || /^\.{0,2}\/|\.\w{2,6}$/.test(text);

export function fromVariable(name: string, form: KeyForm, env: NodeJS.ProcessEnv): string {
  if (name.startsWith('$')) throw new Error(`${form.name} takes the name of a variable; remove the $`);
  const value = variable(env, name);
  if (value) return value;
  const which = looksLikeVariable(name) ? name : `that ${form.name} names`;
  throw new Error(
    `the variable ${which} is ${value === '' ? 'empty' : 'not set'}; set it, or use ${form.key}`,
  );
}

/** A list takes one entry from each line. */
export function fromFile(path: string, form: KeyForm): string | string[] {
  const bytes = readConfigFile(path, mayBeShown(path) ? undefined : `the file that ${form.name} names`);
  const text = decodeText(bytes).trimEnd();
  if (form.shape.kind === 'list') return text.split('\n').filter(Boolean);
  if (text === '') throw new Error(`the file ${path} is empty; put the secret in it`);
  return text;
}
