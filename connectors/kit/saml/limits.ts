import type { Failure } from '../../failure.ts';
import { malformed } from './refusal.ts';

export interface XmlLimits {
  characters: number;
  depth: number;
  /** Elements, comments and CDATA sections. */
  nodes: number;
  /** Characters for each node, attribute or namespace declaration, on average. It makes a document's length a measure of its cost. */
  spacing: number;
  /** On one element. */
  attributes: number;
  /** Declared on an element and its ancestors. Canonical XML costs their square for each element. */
  namespaces: number;
  /** Canonical XML may repeat a namespace's name on every element. */
  namespaceLength: number;
  /** Canonical XML compares the prefixes in scope with each other, for each element. */
  prefixLength: number;
  /** IDs must be unique, and no comment may split a value. */
  unambiguous: boolean;
}

export type Limit = Exclude<keyof XmlLimits, 'spacing' | 'unambiguous'>;

/** So many nodes and attributes pass whatever their spacing. */
const FREE_PARTS = 1000;

export const MESSAGE_LIMITS: XmlLimits = {
  characters: 1024 * 1024,
  depth: 24,
  nodes: 25_000,
  spacing: 16,
  attributes: 32,
  namespaces: 24,
  namespaceLength: 256,
  prefixLength: 32,
  unambiguous: true,
};

export const METADATA_LIMITS: XmlLimits = {
  ...MESSAGE_LIMITS,
  characters: 5 * 1024 * 1024,
  depth: 32,
  nodes: 100_000,
  spacing: 1,
  namespaces: 128,
  unambiguous: false,
};

const EXCESS: Record<Limit, [code: string, what: string]> = {
  characters: ['saml_too_large', 'characters'],
  depth: ['saml_too_deep', 'levels of nesting'],
  nodes: ['saml_too_many_elements', 'elements'],
  attributes: ['saml_too_many_attributes', 'attributes on one element'],
  namespaces: ['saml_too_many_namespaces', 'namespace declarations in scope'],
  namespaceLength: ['saml_namespace_too_long', 'characters in the name of a namespace'],
  prefixLength: ['saml_prefix_too_long', 'characters in the prefix of a namespace'],
};

/** How many nodes and attributes a document may have in all. */
export function partsAllowed(xml: string, { spacing }: XmlLimits): number {
  return Math.max(FREE_PARTS, Math.floor(xml.length / spacing));
}

export function tooDense(limit: number): Failure {
  const message = `the XML has more than ${limit} elements and attributes, which is too many for its length`;
  return malformed('saml_too_dense', message, { limit });
}

export function overLimit(limits: XmlLimits, name: Limit): Failure {
  const [code, what] = EXCESS[name];
  return malformed(code, `the XML has more than ${limits[name]} ${what}`, { limit: limits[name] });
}
