import type { Path } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';

const BRACED = String.raw`\{[A-Za-z_][^{}$]{0,200}\}`;
const NAME = String.raw`[A-Za-z_]\w*`;
const CAPITALS = String.raw`[A-Z_][A-Z\d_]*\b`;

const ANY_NAME = new RegExp(String.raw`\$\$|\$(?:${BRACED}|${NAME})`, 'g');
// These leave alone what Dex read as written: `pa$$word`, `R$D` and bcrypt's `$2a$10$Abc`.
const IN_TEXT = new RegExp(String.raw`\$\$?${BRACED}|(?<![\p{L}\p{N}$])\$\$?${CAPITALS}`, 'gu');
const IN_SECRET = new RegExp(String.raw`\$\$?\{${CAPITALS}\}|^\$\$?(?:${CAPITALS}|\{${NAME}\})$`, 'g');

export const variable = (env: NodeJS.ProcessEnv, name: string): string | undefined =>
  Object.hasOwn(env, name) ? env[name] : undefined;

interface Place {
  path: Path;
  secret: boolean;
  rules: KeyRules;
  /** What a template's variables and files put into the value. */
  inserted: string[];
}

interface Expansion {
  text: string;
  mistakes: string[];
}

function mistakeIn(reference: string, name: string, mayBeSecret: boolean): string {
  if (mayBeSecret) return 'a $ in this secret starts a variable that is not set; write $$ for a dollar sign';
  if (/\W/.test(name)) return 'a variable takes no default or other operator; write ${NAME} and set it';
  return `the variable ${name} is not set; set it, or write $${reference} to keep the text as it is`;
}

/** Replaces `$NAME` and `${NAME}`. Doubling the `$` keeps the text. */
export function expandVariables(
  written: string,
  env: NodeJS.ProcessEnv,
  { path, secret, rules, inserted }: Place,
): Expansion {
  if (!written.includes('$')) return { text: written, mistakes: [] };
  const asInDex = rules.isExpandedByDex(path);
  // Where a name taken as text, or a part that is missing, could let someone in.
  const guarded = rules.needsVariable(path) || (secret && !asInDex);
  const whole =
    guarded && !rules.isLiteralInDex(path)
      ? /^\$\$?\w+$/.test(written)
      : /^\$\w+$/.test(written) && variable(env, written.slice(1)) !== undefined;
  const mistakes: string[] = [];
  const text = written.replace(asInDex || whole ? ANY_NAME : secret ? IN_SECRET : IN_TEXT, (reference) => {
    const name = reference.replace(/^\$\{?|\}$/g, '');
    const value = /\W/.test(name) ? undefined : variable(env, name);
    // A rendered password may hold a $. It is a variable only where Dex would have found one.
    if (inserted.some((one) => one.includes(reference)) && !(asInDex && value)) return reference;
    if (reference.startsWith('$$')) return reference.slice(1);
    if (value === undefined) {
      const isPlainName = reference === written && !(/[a-z]/.test(name) && /[A-Z]/.test(name));
      const mayBeSecret = secret && !isPlainName && !reference.startsWith('${');
      mistakes.push(mistakeIn(reference, name, mayBeSecret));
    } else if (value === '' && (guarded || (reference === written && !asInDex))) {
      mistakes.push(`the variable ${name} is empty; give it a value, or remove this key`);
    }
    return value ?? reference;
  });
  return { text: mistakes.length > 0 ? written : text, mistakes };
}
