import { malformed } from '../refusal.ts';

/** xml-crypto's parser searches the document once for each. A response has about 40. */
const MAX_ELEMENT_NAMES = 256;

const MARKUP = /<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(.*?)\]\]>|<\/([^ \t\n>]+)[ \t\n]*>/gs;

const reference = (character: string): string => `&#${character.charCodeAt(0)};`;

export const withXml10LineEnds = (xml: string): string => xml.replace(/\r\n?/g, '\n');

/**
 * Spells well-formed XML so that xml-crypto reads it rightly and in linear time. What a reference covers stays
 * the same, and a mistake here could only make a digest fail.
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
  if (names.size > MAX_ELEMENT_NAMES) {
    const message = `the XML has more than ${MAX_ELEMENT_NAMES} different names of elements`;
    throw malformed('saml_too_many_names', message, { limit: MAX_ELEMENT_NAMES });
  }
  return plain.replace(/[\x85\u2028\u2029]/g, reference);
}
