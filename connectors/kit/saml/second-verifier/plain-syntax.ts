/** xml-crypto's parser searches the document once for each. A response has about 40. */
const MAX_ELEMENT_NAMES = 256;

const MARKUP = /<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(.*?)\]\]>|<\/([^ \t\n>]+)[ \t\n]*>/gs;

const TAG = /<[^"'>]*(?:(?:"[^"]*"|'[^']*')[^"'>]*)*>/g;
const QUOTED = /"[^"]*"|'[^']*'/g;

/** On a name with a character beyond U+FFFF, or on this attribute, its parser prints an error and guesses. */
const UNREADABLE_NAME = /[\ud800-\udbff]|[ \t\n]hasOwnProperty[ \t\n=]/;

function hasUnreadableName(xml: string): boolean {
  const tags = UNREADABLE_NAME.test(xml) ? xml.match(TAG) : undefined;
  return tags?.some((tag) => UNREADABLE_NAME.test(tag.replace(QUOTED, ''))) ?? false;
}

const reference = (character: string): string => `&#${character.charCodeAt(0)};`;

export const withXml10LineEnds = (xml: string): string => xml.replace(/\r\n?/g, '\n');

/**
 * Spells well-formed XML so that xml-crypto reads it rightly and in linear time, and throws where no spelling
 * helps. What a reference covers stays the same, and a mistake here could only make a digest fail.
 *
 * - Its parser takes U+0085 and U+2028 for line ends, and is slow on U+2029. They become references, so CDATA
 *   becomes text.
 * - Its parser can miss an end tag that has a space in it.
 * - It removes comments in quadratic time. No reference covers them, or the instructions around the root.
 */
export function plainSyntax(xml: string): string {
  const names = new Set<string>();
  const plain = withXml10LineEnds(xml).replace(MARKUP, (_, cdata?: string, name?: string) => {
    if (name === undefined) return cdata?.replace(/[&<>]/g, reference) ?? '';
    names.add(name);
    return `</${name}>`;
  });
  if (names.size > MAX_ELEMENT_NAMES) throw new Error(`the elements have over ${MAX_ELEMENT_NAMES} names`);
  if (hasUnreadableName(plain)) throw new Error('it cannot read the name of an element or an attribute');
  return plain.replace(/[\x85\u2028\u2029]/g, reference);
}
