import type { Insertion } from './rendering.ts';

const WORD = /[\p{L}\p{N}]+/gu;
const MAX_SHOWN_LENGTH = 2000;

/** A short or plain word also occurs in messages by chance, and replacing it would give it away. */
const standsOut = (text: string): boolean => text.length >= 12 || (text.length >= 6 && /\P{L}/u.test(text));

/**
 * Takes what variables and files gave out of a message, and names the variable instead. No key tells which of
 * them are secrets, since one that holds a line end or a comma is read as several values or keys.
 */
export function concealer(template: string, insertions: Insertion[]): (message: string) => string {
  const values = new Map<string, string>();
  const words = new Set<string>();
  for (const insertion of insertions) {
    if (insertion.missing) continue;
    const text = insertion.text.trim().replace(/^"(.*)"$/s, '$1');
    if (text.length <= MAX_SHOWN_LENGTH) values.set(text, `{{ ${insertion.variable ?? '…'} }}`);
    for (const [word] of text.matchAll(WORD)) words.add(word);
  }
  for (const [word] of template.matchAll(WORD)) words.delete(word);
  const isInserted = (text: string): boolean => (text.match(WORD) ?? []).some((word) => words.has(word));
  const whole = [...values].filter(([text]) => standsOut(text) && isInserted(text));
  whole.sort(([one], [other]) => other.length - one.length);

  return (message) => {
    let concealed = message;
    for (const [text, name] of whole)
      if (concealed.includes(text)) concealed = concealed.replaceAll(text, name);
    // What follows the last "; " is our own advice, which may name a key that is also a word of a value.
    const [, found = concealed, advice = ''] = /^(.*)(; [^;]*)$/s.exec(concealed) ?? [];
    const hideQuoted = (quoted: string, text: string): string =>
      isInserted(text) ? `"${values.get(text) ?? '…'}"` : quoted;
    // A value with a quote in it puts the pairs out of step.
    const hideWords = (text: string): string => text.replace(WORD, (word) => (words.has(word) ? '…' : word));
    return found.replace(/"([^"]*)"/g, hideQuoted).replace(/".*"/s, hideWords) + advice;
  };
}
