import { ParseOption, XmlC14NMode, XmlDocument, XmlElement, XmlError } from 'libxml2-wasm';
import type { Canonicalisation } from './algorithms.ts';
import { descendants, type Element } from './element.ts';
import { MESSAGE_LIMITS, overLimit, type XmlLimits } from './limits.ts';
import { malformed, mismatch } from './refusal.ts';
import { Tree } from './tree.ts';
import { withoutDeclaration } from './xml-text.ts';

/** A parsed document that libxml2 still holds. */
export interface Source {
  xml: string;
  root: Element;
  /** Which child to take at each level, to get from the root down to the element. */
  pathOf(element: Element): number[];
  canonical(element: Element, method: Canonicalisation): Buffer;
  /** The same bytes, if nothing in the element was omitted, at little cost for the elements around it. */
  canonicalApart(element: Element, method: Canonicalisation): Buffer;
  /** Leaves the element out of all later canonical forms. */
  omit(element: Element): void;
}

const PARSER = {
  encoding: 'utf-8',
  option: ParseOption.XML_PARSE_NONET | ParseOption.XML_PARSE_NO_XXE | ParseOption.XML_PARSE_IGNORE_ENC,
};

const MODES = {
  exclusive: XmlC14NMode.XML_C14N_EXCLUSIVE_1_0,
  '1.0': XmlC14NMode.XML_C14N_1_0,
  '1.1': XmlC14NMode.XML_C14N_1_1,
};

/** Escapes and repeated namespaces make the canonical form longer than the document. */
const CANONICAL_LIMITS: XmlLimits = { ...MESSAGE_LIMITS, characters: 4 * MESSAGE_LIMITS.characters };

function open(xml: string, limits: XmlLimits): XmlDocument {
  if (xml.length > limits.characters) throw overLimit(limits, 'characters');
  if (xml.includes('<!DOCTYPE')) throw mismatch('saml_doctype', 'the XML has a DOCTYPE', 'none', 'a DOCTYPE');
  try {
    return XmlDocument.fromBuffer(Buffer.from(withoutDeclaration(xml)), PARSER);
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    const [reason = ''] = error.message.split('\n', 1);
    if (reason.startsWith('Excessive depth')) throw overLimit(limits, 'depth');
    throw malformed('saml_malformed_xml', `the XML is not well-formed: ${reason.slice(0, 120)}`);
  }
}

function canonicalForm(document: XmlDocument, node: XmlElement, method: Canonicalisation): Buffer {
  // Bytes, because the library's own string output breaks a character that spans two chunks.
  const chunks: Buffer[] = [];
  let size = 0;
  const write = (chunk: Uint8Array): number => {
    size += chunk.length;
    if (size <= CANONICAL_LIMITS.characters) chunks.push(Buffer.from(chunk));
    return chunk.length;
  };
  try {
    document.canonicalize(
      { write, close: () => true },
      {
        mode: MODES[method.mode],
        withComments: method.comments,
        inclusiveNamespacePrefixes: method.prefixes?.length ? method.prefixes : undefined,
        nodeSet: new Set([node]),
      },
    );
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    throw malformed('saml_malformed_xml', 'the XML has no canonical form; is a namespace a relative URI?');
  }
  if (size > CANONICAL_LIMITS.characters) throw overLimit(CANONICAL_LIMITS, 'characters');
  return Buffer.concat(chunks);
}

function pathTo(target: Element, from: Element): number[] | undefined {
  if (from === target) return [];
  for (const [index, child] of from.children.entries()) {
    const rest = pathTo(target, child);
    if (rest) return [index, ...rest];
  }
  return undefined;
}

function keepOnlyChild(parent: XmlElement, index: number): XmlElement {
  const children: XmlElement[] = [];
  for (let child = parent.firstChild; child; child = child.next) {
    if (child instanceof XmlElement) children.push(child);
  }
  const [kept] = children.splice(index, 1);
  if (!kept) throw new Error('the same XML was parsed in two ways');
  for (const child of children) child.remove();
  return kept;
}

/**
 * libxml2 works out the namespaces of every element in the document, also of those that it does not write.
 * So it gets a copy with only the element and its ancestors, which are all that the form depends on.
 */
function canonicalInCopy(copy: XmlDocument, path: number[], method: Canonicalisation): Buffer {
  try {
    return canonicalForm(copy, path.reduce(keepOnlyChild, copy.root), method);
  } finally {
    copy.dispose();
  }
}

/** `use` must be synchronous: the document is freed when it returns. */
export function withSource<Result>(
  xml: string,
  use: (source: Source) => Result,
  limits = MESSAGE_LIMITS,
): Result {
  const document = open(xml, limits);
  try {
    const { root, nodes } = new Tree(xml, document.root, limits);
    const nodeOf = (element: Element): XmlElement => {
      const node = nodes.get(element);
      if (!node) throw new Error(`${element.name} is not in this document`);
      return node;
    };
    const pathOf = (element: Element): number[] => {
      const path = pathTo(element, root);
      if (!path) throw new Error(`${element.name} is not in this document`);
      return path;
    };
    return use({
      xml,
      root,
      pathOf,
      canonical: (element, method) => canonicalForm(document, nodeOf(element), method),
      canonicalApart(element, method) {
        // The usual method looks only at the prefixes that an element uses, which costs less than a copy.
        if (method.mode === 'exclusive' && !method.prefixes?.length) {
          return canonicalForm(document, nodeOf(element), method);
        }
        return canonicalInCopy(open(xml, limits), pathOf(element), method);
      },
      omit(element) {
        const node = nodeOf(element);
        for (const gone of [element, ...descendants(element)]) nodes.delete(gone);
        node.remove();
      },
    });
  } finally {
    document.dispose();
  }
}

export function parseXml(xml: string, limits = MESSAGE_LIMITS): Element {
  return withSource(xml, ({ root }) => root, limits);
}

export function parseCanonical(bytes: Buffer): Element {
  return parseXml(bytes.toString(), CANONICAL_LIMITS);
}
