import { PROMPTS } from '../capabilities.ts';
import { splitScope } from './scopes.ts';

function rewrite(params: URLSearchParams, name: string, change: (value: string) => string[]): void {
  const [value, ...others] = params.getAll(name);
  // A parameter that is given twice is left for the provider to refuse.
  if (value !== undefined && others.length === 0) params.set(name, change(value).join(' '));
}

/** Dex ignores these two, unknown `prompt` values and runs of spaces between scopes. The provider can refuse them. */
export function dropWhatDexIgnores(params: URLSearchParams): void {
  params.delete('resource');
  params.delete('token_type_hint');
  rewrite(params, 'scope', splitScope);
  rewrite(params, 'prompt', (asked) =>
    asked.split(' ').filter((one) => one === 'none' || PROMPTS.includes(one)),
  );
}
